"""Tests of how samples were stored: their number type, and which were taken at the same time."""

import numpy as np

from bsn_rx.model.link import MAX_ANTENNAS

# A correlation of unrelated noise, in its standard deviations, stays far below this.
_RELATED = 12.0


def coding_cost(numbers: np.ndarray) -> float:
    """Bits a byte that it takes to write each of `numbers` as a step from the sample before.

    Read as the type that it was written in, a signal is smooth and costs the least. As another,
    low bytes pass for high ones or values wrap around, which looks like noise and costs up to 9.
    """
    with np.errstate(all="ignore"):
        values = numbers.astype(float)
        spacings = np.abs(np.spacing(numbers)) if numbers.dtype.kind == "f" else 1
        # Twelve bits at the top of sixteen, or integers scaled to floats, move in larger steps.
        fractions, exponents = np.frexp(np.where(np.isfinite(values), values, 0))
        digits = (np.abs(fractions) * 2.0**53).astype(np.int64)
        lowest_bits = np.ldexp((digits & -digits).astype(float), exponents - 53)[digits > 0]
        if not len(lowest_bits):
            return np.inf
        # A few NaNs are damage, but each says that the type is less likely.
        finite = np.isfinite(values)
        grain = np.log2(np.maximum(spacings, lowest_bits.min()) * np.ones(len(values)))
        grain, costs = grain[finite & (values != 0)].mean(), []
        values[~finite] = 0
        for width in range(2, 2 * MAX_ANTENNAS + 1, 2):
            rows = values[: len(values) // width * width].reshape(-1, width)
            # The entropy of steps that have a Laplace distribution.
            bits = np.log2(2 * np.e * np.abs(np.diff(rows, axis=0)).mean(0)) - grain
            costs.append(np.maximum(bits, 0).mean() / numbers.itemsize)
    return float(min(costs))


def delay(first: np.ndarray, second: np.ndarray, usual: int) -> int | None:
    """By how many samples the tags in `second` come after the same ones in `first`.

    It is 0 unless they match far better beyond ±`usual` than within; None if they match nowhere.
    """
    early, late = surprise(first), surprise(second)
    size = 1 << (2 * len(first) - 1).bit_length()
    # Gaps come at a steady pace, and would also match a whole frame later. The tags' data does not.
    cross = np.fft.fft(_limited(late), size) * np.fft.fft(_limited(early), size).conj()
    # With every frequency counting alike, a steady tone cannot match itself at all delays.
    match = np.abs(np.fft.ifft(cross / (np.abs(cross) + 1e-30))) * np.sqrt(size)
    delays = np.fft.fftfreq(size, 1 / size).round().astype(int)
    if match.max() < _RELATED:
        return None
    if match.max() < 2 * match[abs(delays) <= usual].max():
        return 0
    # The tags' match may be some cycles of their subcarriers off. The gaps' edges are exact.
    near = delays[match.argmax()] + np.arange(-4 * usual, 4 * usual + 1)
    powers = [np.fft.rfft(np.abs(each) ** 2, size) for each in (late, early)]
    edges = np.fft.irfft(powers[0] * powers[1].conj())[near % size]
    return int(near[edges.argmax() if edges.max() > 4 * np.median(edges) else 4 * usual])


def surprise(samples: np.ndarray) -> np.ndarray:
    """What carrier and DC do not predict of each of one antenna's samples, from the third on."""
    steps = np.diff(np.where(np.isfinite(samples), samples, 0).astype(complex))
    calm = np.abs(steps) <= np.quantile(np.abs(steps), 0.9)
    turn = np.exp(1j * np.angle(np.vdot(steps[:-1] * calm[:-1], steps[1:] * calm[1:])))
    return steps[1:] - turn * steps[:-1]


def _limited(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.abs(values), np.median(np.abs(values)) + 1e-300)
