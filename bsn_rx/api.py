"""The public API, for notebooks and scripts."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.model.errors import InputError
from bsn_rx.model.observer import Observer
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.load import load_site
from bsn_rx.model.site.payload import PayloadDecoder
from bsn_rx.pipeline import replay as pipeline

__all__ = ["Reading", "Run", "replay"]
_Path = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """The result of a replay. Tables are [tags, subchannels], with rows in the order of `tags`."""

    readings: list[Reading] = field(repr=False)
    frames: int
    tags: list[int]
    sinr: dict[str, np.ndarray] = field(repr=False)  # mean, linear, by detector
    counts: np.ndarray = field(repr=False)  # measurements; where 0, `sinr` is an estimate
    allocation: dict[int, int]  # the subchannel recommended for each tag
    losses: dict[str, int]  # what was dropped, by cause
    _decoder: PayloadDecoder = field(repr=False)

    def values(self, reading: Reading) -> dict[str, float | None]:
        """A reading's payload as the named values that the site file describes."""
        return dict(self._decoder.values(reading.tag, reading.payload))


def replay(
    site: _Path,
    recordings: _Path | Iterable[_Path],
    *,
    detector: str = "best",
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
) -> Run:
    """Decode recordings, one per core in the site's order, as `bsn replay` does.

    `rate_hz`, `format` and `channels` describe raw files that do not say. Raises `InputError` for
    bad input. All readings are kept in memory; for long recordings use the command.
    """
    if detector not in DETECTORS:
        raise InputError(f"there is no detector {detector!r}: use one of {', '.join(DETECTORS)}")
    loaded = load_site(os.fspath(site))
    paths = [recordings] if isinstance(recordings, str | os.PathLike) else recordings
    names = [os.fspath(path) for path in paths]
    if not names:
        raise InputError("no recordings were given: name one for each core")
    opened = open_for_site(loaded, names, rate_hz=rate_hz, format=format, channels=channels)
    collector = _Collector()
    summary = pipeline.replay(loaded, opened, [collector], detector=detector)
    return Run(
        readings=collector.readings,
        frames=summary.frames,
        tags=summary.statistics.tags.tolist(),
        sinr={name: summary.statistics.average(name) for name in DETECTORS},
        counts=summary.statistics.counts,
        allocation=summary.allocation,
        losses=summary.losses,
        _decoder=PayloadDecoder(loaded.payload, loaded.link.payload_bytes),
    )


class _Collector(Observer):
    def __init__(self) -> None:
        self.readings: list[Reading] = []

    def on_frame(self, report: FrameReport) -> None:
        self.readings += report.readings
