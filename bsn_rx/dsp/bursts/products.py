"""Sums over runs of complex64 steps. Numba keeps a sum's order, so it would not vectorise them."""

import numpy as np

from bsn_rx.dsp.detect.linalg import LANES, WIDTH
from bsn_rx.dsp.jit import inner
from bsn_rx.dsp.simd import load, multiply_add, pairs, splat, swap, total


@inner
def projection(steps: np.ndarray, wave: np.ndarray) -> tuple[complex, float]:
    """Σ steps·conj(wave) and Σ|steps|², over the length of `wave`."""
    along = across = power = splat(0.0, LANES)
    whole = len(wave) & -(WIDTH // 2)
    for at in range(0, 2 * whole, WIDTH):
        one, other = load(steps, at, LANES), load(wave, at, LANES)
        along, across = multiply_add(one, other, along), multiply_add(one, swap(other), across)
        power = multiply_add(one, one, power)
    product = complex(float(total(along)), float(total(across * pairs(-1.0, 1.0, LANES))))
    energy = float(total(power))
    for k in range(whole, len(wave)):
        product += steps[k] * np.conj(wave[k])
        energy += steps[k].real ** 2 + steps[k].imag ** 2
    return product, energy
