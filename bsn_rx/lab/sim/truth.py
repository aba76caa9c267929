"""What a slot held. For tests, studies and truth files only."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.model.packet import Packet


@dataclass(frozen=True, slots=True)
class Bursts:
    """Packets on the air. With u = (t − start)(1 + clock error)/T, each tag's switch follows
    symbols[⌊u⌋] times the square wave whose fundamental is cos(2π l u + phase)."""

    packets: tuple[Packet, ...]
    rows: np.ndarray  # index into Air.site.tags
    subchannels: np.ndarray
    training: np.ndarray
    symbols: np.ndarray  # float32 [packets, symbols]
    phases: np.ndarray  # radians
    clock_errors: np.ndarray  # 1e-6 is 1 ppm fast
    starts_s: np.ndarray


@dataclass(frozen=True, slots=True)
class Truth(Bursts):
    frame: int
    time_s: float  # time zero
    # complex64 [packets, receivers, antennas]: the paper's g, the amplitude of the fundamental in
    # the samples, before the receiver's frequency offset and phase noise
    channels: np.ndarray


@dataclass(frozen=True, slots=True)
class Slot:
    slot: int
    samples: list[np.ndarray]  # by Site.receivers, complex64 [samples, antennas]
    truth: Truth | None  # None for a slot without a frame
