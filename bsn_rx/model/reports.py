"""What the estimator reports. Arrays with a core axis follow `Site.receivers`."""

from dataclasses import dataclass, field, replace

import numpy as np

from bsn_rx.model.downlink import Message
from bsn_rx.model.streams import Health


# Not frozen, which would make each of thousands a second five times as slow to build.
@dataclass(slots=True, unsafe_hash=True)
class Reading:
    """One packet that passed its check."""

    tag: int
    seq: int
    payload: bytes
    core: int  # the core that decoded it
    frame: int
    time_s: float  # the frame's time zero: from the recording's start, or Unix time when live
    subchannel: int  # where the tag answered, expected there or not
    sinr_db: float  # of the detector in use
    level_dbfs: float  # power of the subcarrier's fundamental, averaged over antennas
    phase_deg: float  # against the carrier at the first antenna, -90 to 90 (known modulo 180)
    clock_ppm: float  # the tag's clock against the core's sample clock


@dataclass(frozen=True, slots=True)
class TagFrame:
    """The tags of one frame. Each array is [tags].

    It holds every placed tag that answers every frame, and of the sleeping tags only those found on
    the air. A tag is placed once its core, training row and subchannel are all known, from the site
    file or from the air. Each id appears once, but not in the same row from frame to frame.
    """

    ids: np.ndarray
    cores: np.ndarray  # index of the home core
    training: np.ndarray
    subchannels: np.ndarray  # where it answered if heard, else where it was expected
    homes: np.ndarray  # its subchannel when not hopping: as last heard or last commanded
    listened: np.ndarray  # bool: its home core reported this frame
    heard: np.ndarray  # bool: decoded by `best`, which measures the air whatever the detector
    delivered: np.ndarray  # bool: decoded by the detector in use
    sinr: dict[str, np.ndarray]  # linear, by detector, failed packets included; NaN if unmeasured

    def only(self, kept: np.ndarray) -> "TagFrame":
        """The tags marked in `kept`, bool [tags]."""
        columns = {name: getattr(self, name)[kept] for name in self.__slots__ if name != "sinr"}
        return TagFrame(**columns, sinr={name: each[kept] for name, each in self.sinr.items()})


@dataclass(frozen=True, slots=True)
class Paths:
    """Uplink channels measured in one frame, for the tag and core pairs within earshot.

    Only packets that were heard give a path. `channels` is the paper's g·sqrt(T/2), up to a common
    phase, so its squared magnitude compares directly with `FrameReport.noise`.
    """

    tags: np.ndarray  # [paths] index into the TagFrame
    cores: np.ndarray  # [paths] core index
    channels: np.ndarray  # complex64 [paths, most antennas], zero beyond the core's own


@dataclass(frozen=True, slots=True)
class FrameReport:
    """All that was learnt from one frame."""

    frame: int  # counts frames from 0
    slot: int  # on the transmitter's grid, not wrapped; the commands' notion of time
    time_s: float
    hopping: bool
    message: Message | None  # heard before this frame, with its slots as on the air (wrapped)
    readings: list[Reading]
    tags: TagFrame
    paths: Paths
    noise: np.ndarray  # [cores, subchannels] noise and interferers, tags apart; NaN if no report
    health: dict[int, Health]  # by core id, for the cores that reported
    symbols: np.ndarray  # complex64 [tags, symbols]: the detector's output, near ±1 when clean
    notices: list[str] = field(default_factory=list)  # for the user: a tag moved, a core is missing

    def only(self, kept: np.ndarray) -> "FrameReport":
        """With the measurements of the tags marked in `kept`, bool [tags], and all the readings."""
        paths, own = self.paths, kept[self.paths.tags]
        paths = Paths(np.cumsum(kept)[paths.tags[own]] - 1, paths.cores[own], paths.channels[own])
        symbols = self.symbols[kept] if len(self.symbols) else self.symbols
        return replace(self, tags=self.tags.only(kept), paths=paths, symbols=symbols)
