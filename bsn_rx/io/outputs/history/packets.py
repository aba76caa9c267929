"""The packets of several frames as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsn_rx.model.decibels import decibels
from bsn_rx.model.reports import FrameReport

# Lower than this is all alike, and a single packet must not drag a mean in dB far down.
_FLOOR_DB = -30.0


@dataclass(frozen=True, slots=True)
class Packets:
    """Those whose SINR was measured, failed ones included."""

    ids: np.ndarray
    cores: np.ndarray  # index of the home core
    subchannels: np.ndarray
    sinr_db: np.ndarray
    frames: np.ndarray  # index into the frames given
    rows: np.ndarray  # in that frame's `TagFrame`
    hopping: np.ndarray
    ages_s: np.ndarray  # before the last of the frames

    @classmethod
    def of(cls, reports: Sequence[FrameReport], detector: str) -> "Packets":
        tags = [report.tags for report in reports]
        sinr = np.concatenate([each.sinr[detector] for each in tags])
        cores = np.concatenate([each.cores for each in tags]).astype(np.int64)
        subchannels = np.concatenate([each.subchannels for each in tags]).astype(np.int64)
        kept = np.flatnonzero(np.isfinite(sinr) & (cores >= 0) & (subchannels >= 0))
        starts = np.cumsum([0, *(len(each.ids) for each in tags)])
        frames = np.searchsorted(starts, kept, "right") - 1
        return cls(
            ids=np.concatenate([each.ids for each in tags])[kept].astype(np.int64),
            cores=cores[kept],
            subchannels=subchannels[kept],
            sinr_db=decibels(sinr[kept], _FLOOR_DB),
            frames=frames,
            rows=kept - starts[frames],
            hopping=np.array([report.hopping for report in reports])[frames],
            ages_s=np.array([reports[-1].time_s - report.time_s for report in reports])[frames],
        )
