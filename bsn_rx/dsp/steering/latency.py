"""Where a core's own transmit samples turn up among its received ones.

Most radios do not say, and it changes with every underflow. A faint burst of noise, heard in the
core's own leakage, measures it. The core's own sync gaps then show that it still holds.
"""

import numpy as np

from bsn_rx.dsp.steering.timing import History

PROBE_SYMBOLS = 32
# 26 dB below the carrier, so that the other cells' frames survive it.
_PROBE_AMPLITUDE = 0.05
# The correlation peak over the mean around it: about 100 for the probe, under 15 by chance.
_LEAST_CONTRAST = 30
_MOST_GAP_ERROR_SYMBOLS = 0.05


class Probe:
    """Noise from 1/T to 5/T on each side of the carrier, different for each core."""

    def __init__(self, symbol: float, omega: float, rank: int, listen_from: int) -> None:
        """`symbol` is T in samples, and `omega` the carrier in radians per sample."""
        length = round(PROBE_SYMBOLS * symbol)
        cycles = abs(np.fft.fftfreq(length)) * symbol
        phases = np.random.default_rng(rank).uniform(0, 2 * np.pi, length)
        wave = np.fft.ifft(((cycles >= 1) & (cycles <= 5)) * np.exp(1j * phases))
        # Tapered ends keep strong carriers out of the correlation.
        ramp = np.minimum(np.arange(length), np.arange(length)[::-1]) / (4 * symbol)
        wave *= _PROBE_AMPLITUDE / wave.std() * np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2
        self.samples = (wave * np.exp(1j * omega * np.arange(length))).astype(np.complex64)
        self.searched = listen_from - length

    def find(self, history: History) -> float | None:
        """Searches on; returns the received sample at which the probe began, once it is heard."""
        length = len(self.samples)
        while self.searched + 3 * length <= history.end:
            first, self.searched = self.searched, self.searched + length
            block = history.between(first, first + 3 * length)
            if block is None:
                continue
            spectrum = (
                np.fft.fft(block, axis=0) * np.fft.fft(self.samples, len(block)).conj()[:, None]
            )
            power = (abs(np.fft.ifft(spectrum, axis=0)[: 2 * length + 1]) ** 2).sum(1)
            half = length // 2
            peak = half + int(power[half : half + length].argmax())
            around = power[peak - half : peak + half]
            if power[peak] == around.max() > _LEAST_CONTRAST * around.mean():
                before, top, after = np.sqrt(power[peak - 1 : peak + 2])
                return first + peak + 0.5 * (before - after) / (before - 2 * top + after)
        return None


def gap_ends_at(history: History, time_zero: float, symbol: float, omega: float) -> bool | None:
    """Whether the strongest carrier returns at sample `time_zero`. None if samples are missing."""
    width = round(symbol / 4)
    middle = round(time_zero)
    samples = history.between(middle - 2 * width, middle + 2 * width)
    if samples is None:
        return None
    still = samples * np.exp(-1j * omega * np.arange(4 * width))[:, None]
    dark, lit = still[:width].mean(0), still[-width:].mean(0)
    step = lit - dark
    # A neighbour's gap, seen beside this core's own carrier, is a much smaller step.
    if not np.linalg.norm(step) > 0.5 * np.linalg.norm(lit) > 0.5 * np.linalg.norm(dark):
        return False
    # The area under the edge gives its time.
    rise = ((still[width:-width] - dark) @ step.conj()).real / np.linalg.norm(step) ** 2
    edge = middle + width - 0.5 - rise.sum()
    return bool(abs(edge - time_zero) < _MOST_GAP_ERROR_SYMBOLS * symbol)
