"""Cholesky factors of small covariances, and what they solve. Arrays are as in `linalg`."""

from typing import Any

import numpy as np

from bsn_rx.dsp.detect.linalg import LANES, WIDTH, correlate, row_pair, total_energy
from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.dsp.simd import lanes_of, load, multiply_add, skipping, splat, store, totals

# Float32 resolves no more than 60 dB of covariance.
_ROUNDING = 1e-6
_FOUR = lanes_of(4)


@inner
def factorise(rows: np.ndarray, count: int, length: int, ridge: float, upper: np.ndarray) -> None:
    """Fill the upper triangle U, where Uᵀ·U = X·Xᵀ + ridge·I and X = rows[:count, :length]."""
    for i in range(count):
        correlate(rows[i & -4 :], count - (i & -4), rows[i, :length], upper[i][i & -4 :])
        ridge += _ROUNDING * upper[i, i] + 1e-25
    for j in range(count):
        pivot = np.float32(np.sqrt(max(upper[j, j] + ridge, ridge)))
        upper[j, j], inverse = pivot, np.float32(1) / pivot
        for k in range(np.uint64(j + 1), np.uint64(count)):
            upper[j, k] *= inverse
        for i in range(j + 1, count):
            value = upper[j, i]
            for k in range(np.uint64(i), np.uint64(count)):
                upper[i, k] -= value * upper[j, k]


@inner
def forward(upper: np.ndarray, count: int, vector: np.ndarray) -> None:
    """Overwrite `vector` with U⁻ᵀ·vector."""
    for i in range(count):
        value = vector[i] / upper[i, i]
        vector[i] = value
        for k in range(np.uint64(i + 1), np.uint64(count)):
            vector[k] -= upper[i, k] * value


@inner
def backward(upper: np.ndarray, count: int, vector: np.ndarray) -> None:
    """Overwrite `vector` with U⁻¹·vector."""
    for i in range(count - 1, -1, -1):
        value = vector[i] / upper[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= upper[k, i] * value


@inner
def whiten(rows: np.ndarray, count: int, ridge: float, upper: np.ndarray) -> None:
    """As `factorise` on whole rows, and overwrite them with U⁻ᵀ·X.

    A row's products with the rows already whitened are its column of U, so four rows at a time
    need only a 4 × 4 factorisation.
    """
    ridge += _ROUNDING * total_energy(rows, count) + 1e-25
    side = upper.shape[1]
    for i in range(0, count, 4):
        _products(rows, i, upper)
        a = b = c = d = splat(0.0, _FOUR)
        for j in range(i):
            column = load(upper, j * side + i, _FOUR)
            a += column * splat(upper[j, i], _FOUR)
            b += column * splat(upper[j, i + 1], _FOUR)
            c += column * splat(upper[j, i + 2], _FOUR)
            d += column * splat(upper[j, i + 3], _FOUR)
        for row, known in enumerate((a, b, c, d)):
            at = (i + row) * side + i
            store(upper, at, load(upper, at, _FOUR) - known)
        _factorise_four(upper, i, np.float32(ridge))
        _substitute(rows, i, upper)


@inner
def _products(rows: np.ndarray, i: int, upper: np.ndarray) -> None:
    """Set upper[:i + 4, i:i + 4] to the products of the four rows from `i` with all up to them."""
    length, side = rows.shape[1], upper.shape[1]
    for j in range(0, i + 4, 2):
        a = b = c = d = e = f = g = h = splat(0.0, LANES)
        for due in range(0, length, WIDTH):
            n = min(due, length - WIDTH)
            x, y = row_pair(rows, j // 2, n)
            if n < due:
                x, y = x * skipping(due - n, LANES), y * skipping(due - n, LANES)
            p, q = row_pair(rows, i // 2, n)
            r, s = row_pair(rows, i // 2 + 1, n)
            a, e = multiply_add(x, p, a), multiply_add(y, p, e)
            b, f = multiply_add(x, q, b), multiply_add(y, q, f)
            c, g = multiply_add(x, r, c), multiply_add(y, r, g)
            d, h = multiply_add(x, s, d), multiply_add(y, s, h)
        store(upper, j * side + i, totals(a, b, c, d))
        store(upper, (j + 1) * side + i, totals(e, f, g, h))


@inlined
def _factorise_four(upper: np.ndarray, i: int, ridge: np.float32) -> None:
    """Factorise the 4 × 4 block at [i, i]. What it leaves below the diagonal means nothing."""
    side = upper.shape[1]
    for j in range(i, i + 4):
        pivot = np.sqrt(max(upper[j, j] + ridge, ridge))
        row = load(upper, j * side + i, _FOUR) * splat(np.float32(1) / pivot, _FOUR)
        store(upper, j * side + i, row)
        for k in range(j + 1, i + 4):
            at = k * side + i
            store(upper, at, load(upper, at, _FOUR) - row * splat(upper[j, k], _FOUR))
        upper[j, j] = pivot


@inner
def _substitute(rows: np.ndarray, i: int, upper: np.ndarray) -> None:
    """Whiten the four rows from `i`, given their columns of U and the whitened rows before them."""
    length, one = rows.shape[1], np.float32(1)
    inverses = (
        one / upper[i, i],
        one / upper[i + 1, i + 1],
        one / upper[i + 2, i + 2],
        one / upper[i + 3, i + 3],
    )
    for due in range(0, length, WIDTH):
        n = min(due, length - WIDTH)
        fresh = skipping(due - n, LANES)
        a = b = c = d = splat(0.0, LANES)
        for j in range(i):
            earlier = load(rows, j * length + n, LANES)
            a = multiply_add(splat(upper[j, i], LANES), earlier, a)
            b = multiply_add(splat(upper[j, i + 1], LANES), earlier, b)
            c = multiply_add(splat(upper[j, i + 2], LANES), earlier, c)
            d = multiply_add(splat(upper[j, i + 3], LANES), earlier, d)
        a = _settle(rows, i, n, fresh, a, inverses[0])
        b = _settle(rows, i + 1, n, fresh, b + a * splat(upper[i, i + 1], LANES), inverses[1])
        c += a * splat(upper[i, i + 2], LANES) + b * splat(upper[i + 1, i + 2], LANES)
        d += a * splat(upper[i, i + 3], LANES) + b * splat(upper[i + 1, i + 3], LANES)
        c = _settle(rows, i + 2, n, fresh, c, inverses[2])
        _settle(rows, i + 3, n, fresh, d + c * splat(upper[i + 2, i + 3], LANES), inverses[3])


@inlined
def _settle(rows: np.ndarray, i: int, n: int, fresh: Any, explained: Any, inverse: float) -> Any:
    """Store and return one whitened vector. Lanes that are not `fresh` are done already."""
    at = i * rows.shape[1] + n
    before = load(rows, at, LANES)
    white = (before - explained) * (fresh * splat(inverse, LANES))
    store(rows, at, white + (before - before * fresh))
    return white
