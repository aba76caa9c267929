"""What each detector makes of an acquired packet, and how noisy the air is without the packets."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.bursts.clock import Clock, integrate
from bsn_rx.dsp.bursts.demodulate import Acquired
from bsn_rx.dsp.bursts.detector import Burst, BurstDetector
from bsn_rx.dsp.bursts.paper import as_channel, filter_burst
from bsn_rx.model.link import GUARD_SYMBOLS, Link
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.steps import FRAME_LEAD_SYMBOLS, steps_per_symbol

_NOISE_SYMBOLS = 32


@dataclass(frozen=True, slots=True)
class Measured:
    sinr: list[float]  # linear, in the order of DETECTORS
    output: np.ndarray  # [symbols] of the detector in use
    delivered: bool  # by the detector in use


class Meter:
    """Channels are the paper's g·sqrt(T/2), which compares directly with the noise."""

    def __init__(self, link: Link, detector: str, air: BurstDetector) -> None:
        self._format, self._air = link.format, air
        self._detector, self._per_symbol = DETECTORS.index(detector), steps_per_symbol(link)
        # A frame opens with its guard. A free stream's oldest steps have had all their cancelling.
        quiet = _NOISE_SYMBOLS if link.timing == "free" else GUARD_SYMBOLS - FRAME_LEAD_SYMBOLS - 1
        self._quiet_steps = quiet * self._per_symbol
        turns = np.outer(link.subcarriers, np.arange(self._per_symbol)) / self._per_symbol
        self._correlators = np.exp(-2j * np.pi * turns).astype(np.complex64)[:, :, None]

    def noise(self, core: int) -> np.ndarray:
        """[subchannels]: the variance of one correlator's output for a symbol."""
        quiet = self._air.streams[core].left[:, :, : self._quiet_steps]
        sums = quiet.reshape(len(quiet), -1, self._per_symbol) @ self._correlators
        return (sums.real**2 + sums.imag**2).mean(axis=(1, 2), dtype=float) + 1e-30

    def start(self, burst: Burst) -> float:
        """The step at which the tag began, with the format's lead-in if it sent that."""
        clock, stream = burst.clock, self._air.streams[burst.core]
        if not (lead_in := getattr(self._format, "lead_in", 0)):
            return clock.start
        local = clock.shifted(-stream.origin)
        sums = integrate(stream.heard[burst.found.subchannel], local, lead_in)
        output = burst.found.combiner.conj() @ sums
        gain = output[lead_in:-lead_in] @ burst.symbols / len(burst.symbols)
        sent = (output[:lead_in].mean() / gain).real * burst.symbols[0] > 0.5
        return clock.start - bool(sent) * lead_in * clock.symbol

    def packet(self, burst: Burst) -> Measured:
        core, found, packets = burst.core, burst.found, self._format
        clock = burst.clock.shifted(-self._air.streams[core].origin)
        sums = integrate(self._air.streams[core].heard[found.subchannel], clock, 0)
        turn, others = burst.channel(core)[1], self._others(core, found, burst.clock)
        sinr = [*filter_burst(sums, turn, burst.symbols, others)[0].tolist(), found.sinr]
        if DETECTORS[self._detector] == "best":
            return Measured(sinr, found.output, True)
        # As in the paper, the readings come from channels fitted to the training alone.
        training = packets.preambles[found.training].copy()
        output = filter_burst(sums, turn, training, others)[1][self._detector]
        read = packets.read(4 * sinr[self._detector] * output.real)
        return Measured(sinr, output, read == burst.packet)

    def failure(self, core: int, found: Acquired) -> Measured:
        """A packet in a frame that failed its check, measured against its own decisions."""
        sums = integrate(self._air.streams[core].heard[found.subchannel], found.clock, 0)
        decisions = np.sign(found.output)
        turn, others = as_channel(sums @ decisions)[1], self._others(core, found, found.clock)
        sinr = filter_burst(sums, turn, decisions, others)[0]
        return Measured([*sinr.tolist(), found.sinr], found.output, False)

    def _others(self, core: int, found: Acquired, clock: Clock) -> np.ndarray:
        channels = [
            other.channel(core)[0]
            for other in self._air.bursts
            if other.found.subchannel == found.subchannel
            and other.core == core
            and other.found is not found
            and other.clock.overlaps(clock)
        ]
        antennas = self._air.streams[core].left.shape[1] // 2
        return np.array(channels, np.complex128).reshape(-1, antennas)
