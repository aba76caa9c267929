"""What goes into a front end and what comes out."""

from dataclasses import dataclass

import numpy as np

SPECTRUM_BINS = 512


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples from one core."""

    samples: np.ndarray  # complex64 [samples, antennas], C order; full scale is 1
    lost_before: int = 0  # samples known to be missing just before these

    @property
    def values(self) -> np.ndarray:
        """float32 [samples, 2 × antennas]: I and Q of each antenna in turn."""
        return np.ascontiguousarray(self.samples, np.complex64).view(np.float32)


@dataclass(frozen=True, slots=True)
class Health:
    """The state of one core's front end during a frame."""

    cfo_hz: float = 0.0
    carrier_dbfs: float = 0.0
    dc_dbfs: float = 0.0
    clipped_fraction: float = 0.0
    load: float = 0.0  # front-end processor time over air time
    overflows: int = 0  # breaks in the sample stream so far
    damaged_frames: int = 0  # frames dropped so far for a break or for samples that are not finite
    queue_drops: int = 0  # frames dropped so far because the estimator was slow or away


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    """Of one core's raw samples, so the carrier lies at `Health.cfo_hz`."""

    core: int
    time_s: float
    sample_rate_hz: float
    power_db: np.ndarray  # float32 [SPECTRUM_BINS], lowest frequency first: dBFS, over antennas


@dataclass(frozen=True, slots=True)
class CoreFrame:
    """One frame as one core heard it, or under free timing one block of its stream.

    For tags on their own clocks the vectors' last axis holds the steps of `model.steps`.
    """

    core: int
    frame: int  # counts this core's sync gaps from 0
    time_s: float  # time zero, by this core's sample clock
    # complex64 [subchannels, 2 (cosine, sine), antennas, symbols]; None for a damaged frame
    vectors: np.ndarray | None
    noise: np.ndarray  # float32 [subchannels]: variance of one output while the tags are quiet
    message: bytes  # the downlink message heard before the sync gap, if any
    health: Health
    # complex64 [antennas]: p, where r - p·Re(pᴴr) undoes the carrier's phase within each symbol.
    # None unless its phase noise outweighs all other noise.
    phase_noise: np.ndarray | None = None
    spectrum: Spectrum | None = None  # a few records a second carry one


@dataclass(frozen=True, slots=True)
class Progress:
    """A core has reported every frame with its time zero before `time_s`."""

    core: int
    time_s: float
    health: Health
    spectrum: Spectrum | None = None
