"""What a slot held. For tests, studies and truth files only."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.model.packet import Packet


@dataclass(frozen=True, slots=True)
class Bursts:
    """Packets on the air. With u = (t − start)(1 + clock error)/T, each tag's switch follows
    symbols[⌊u⌋] times the square wave whose fundamental is cos(2π l u + phase).

    The wave is +1 for the share `duties` of each cycle. Its frequency rises evenly by the share
    `drifts` over the packet, so that `clock_errors` holds in the middle.
    """

    packets: tuple[Packet, ...]
    rows: np.ndarray  # index into Air.site.tags
    subchannels: np.ndarray
    training: np.ndarray
    symbols: np.ndarray  # float32 [packets, symbols]; 0 after the end of a shorter packet
    phases: np.ndarray  # radians
    clock_errors: np.ndarray  # 1e-6 is 1 ppm fast
    drifts: np.ndarray
    duties: np.ndarray
    starts_s: np.ndarray

    def ends_s(self, symbol_s: float) -> np.ndarray:
        lengths = np.count_nonzero(self.symbols, axis=1)
        return self.starts_s + lengths * symbol_s / (1 + self.clock_errors)


@dataclass(frozen=True, slots=True)
class Truth(Bursts):
    """The packets that begin in one slot. With free timing they may end in the next."""

    frame: int
    time_s: float  # time zero; with free timing, the slot's start
    # complex64 [packets, receivers, antennas]: the paper's g, the amplitude of the fundamental in
    # the samples, before the receiver's frequency offset and phase noise
    channels: np.ndarray


@dataclass(frozen=True, slots=True)
class Slot:
    slot: int
    samples: list[np.ndarray]  # by Site.receivers, complex64 [samples, antennas]
    truth: Truth | None  # None for a slot without a frame
