"""Small dense algebra for the kernels of `best`.

The matrices are too small and too many for BLAS calls to pay. Vectors run along the symbol axis,
which is contiguous. Complex row i of an array is its real rows 2i and 2i + 1; counts of real
rows are multiples of 4. A last, short vector overlaps the one before, so whole rows must be 16
symbols or more, except in `copy_rows`, `correlate`, `add_rows` and `complex_dot`.
"""

from typing import Any

import numpy as np

from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.dsp.simd import (
    lanes_of,
    load,
    magnitude,
    multiply_add,
    skipping,
    splat,
    store,
    total,
    totals,
)

WIDTH = 16
LANES, _ONE = lanes_of(WIDTH), lanes_of(1)


@inlined
def fill(vector: np.ndarray, value: float) -> None:
    for due in range(0, len(vector), WIDTH):
        store(vector, min(due, len(vector) - WIDTH), splat(value, LANES))


@inlined
def scale(source: np.ndarray, factor: float, out: np.ndarray) -> None:
    for due in range(0, len(out), WIDTH):
        n = min(due, len(out) - WIDTH)
        store(out, n, load(source, n, LANES) * splat(factor, LANES))


@inner
def copy_rows(source: np.ndarray, first: int, count: int, target: np.ndarray, at: int) -> None:
    """Between arrays whose rows are equally long."""
    length = source.shape[1]
    whole = count * length & -WIDTH
    for n in range(0, whole, WIDTH):
        store(target, at * length + n, load(source, first * length + n, LANES))
    for n in range(whole, count * length):
        store(target, at * length + n, load(source, first * length + n, _ONE))


@inlined
def energy(vector: np.ndarray, count: int) -> float:
    """Of the first `count` numbers of an array of any shape."""
    sums = splat(0.0, LANES)
    for n in range(0, count & -WIDTH, WIDTH):
        sums += load(vector, n, LANES) * load(vector, n, LANES)
    result = float(total(sums))
    for n in range(count & -WIDTH, count):
        result += total(load(vector, n, _ONE)) ** 2
    return result


@inlined
def total_size(vector: np.ndarray) -> float:
    sums = splat(0.0, LANES)
    for due in range(0, len(vector), WIDTH):
        n = min(due, len(vector) - WIDTH)
        sums += magnitude(load(vector, n, LANES)) * skipping(due - n, LANES)
    return float(total(sums))


@inlined
def total_energy(rows: np.ndarray, count: int) -> float:
    return energy(rows, count * rows.shape[1])


@inner
def correlate(rows: np.ndarray, count: int, sequence: np.ndarray, out: np.ndarray) -> None:
    """out = rows[:count, :len(sequence)]·sequence, with `count` rounded up to a multiple of 4."""
    stride, length = rows.shape[1], len(sequence)
    whole = length & -WIDTH
    for i in range(0, count, 4):
        a = b = c = d = splat(0.0, LANES)
        if whole < length and whole:
            # The rest, as a vector that overlaps the one before.
            n, at = length - WIDTH, i * stride + length - WIDTH
            x = load(sequence, n, LANES) * skipping(whole - n, LANES)
            a, b = x * load(rows, at, LANES), x * load(rows, at + stride, LANES)
            c, d = x * load(rows, at + 2 * stride, LANES), x * load(rows, at + 3 * stride, LANES)
        for n in range(0, whole, WIDTH):
            x, at = load(sequence, n, LANES), i * stride + n
            a = multiply_add(x, load(rows, at, LANES), a)
            b = multiply_add(x, load(rows, at + stride, LANES), b)
            c = multiply_add(x, load(rows, at + 2 * stride, LANES), c)
            d = multiply_add(x, load(rows, at + 3 * stride, LANES), d)
        store(out, i, totals(a, b, c, d))
        for n in range(0 if whole else length):
            for row in range(i, i + 4):
                out[row] += rows[row, n] * sequence[n]


@inner
def add_rows(
    rows: np.ndarray, count: int, weights: np.ndarray, sign: float, out: np.ndarray
) -> None:
    """out += sign·weightsᵀ·rows[:count]."""
    stride, whole = rows.shape[1], len(out) & -WIDTH
    for n in range(0, whole, WIDTH):
        sums = splat(0.0, LANES)
        for i in range(count):
            sums += splat(weights[i], LANES) * load(rows, i * stride + n, LANES)
        store(out, n, load(out, n, LANES) + sums * splat(sign, LANES))
    for n in range(whole, len(out)):
        for i in range(count):
            out[n] += np.float32(sign) * weights[i] * rows[i, n]


@inner
def add_squares(rows: np.ndarray, count: int, out: np.ndarray) -> None:
    for due in range(0, len(out), WIDTH):
        n, sums = min(due, len(out) - WIDTH), splat(0.0, LANES)
        for i in range(count):
            row = load(rows, i * rows.shape[1] + n, LANES)
            sums += row * row
        store(out, n, load(out, n, LANES) + sums * skipping(due - n, LANES))


@inner
def complex_dot(left: np.ndarray, i: int, right: np.ndarray, j: int) -> complex:
    """Σ a·conj(b) for complex rows i and j."""
    length = left.shape[1]
    reals = imags = splat(0.0, LANES)
    for n in range(0, length & -WIDTH, WIDTH):
        a, b = row_pair(left, i, n)
        c, d = row_pair(right, j, n)
        reals, imags = reals + (a * c + b * d), imags + (b * c - a * d)
    result = complex(total(reals), total(imags))
    for n in range(length & -WIDTH, length):
        other = complex(right[2 * j, n], -right[2 * j + 1, n])
        result += complex(left[2 * i, n], left[2 * i + 1, n]) * other
    return result


@inner
def complex_dots(left: np.ndarray, i: int, right: np.ndarray, count: int, out: np.ndarray) -> None:
    """`complex_dot` with each of the first `count` rows of `right`. May write one entry more."""
    length = left.shape[1]
    for j in range(0, count, 2):
        p = q = r = s = splat(0.0, LANES)
        for due in range(0, length, WIDTH):
            n = min(due, length - WIDTH)
            a, b = row_pair(left, i, n)
            if n < due:
                a, b = a * skipping(due - n, LANES), b * skipping(due - n, LANES)
            c, d = row_pair(right, j, n)
            e, f = row_pair(right, min(j + 1, count - 1), n)
            p, q = p + multiply_add(a, c, b * d), multiply_add(b, c, q - a * d)
            r, s = r + multiply_add(a, e, b * f), multiply_add(b, e, s - a * f)
        store(out, 2 * j, totals(p, q, r, s))


@inlined
def row_pair(rows: np.ndarray, i: int, n: int) -> tuple[Any, Any]:
    """A vector from each of the real rows 2i and 2i + 1."""
    at = 2 * i * rows.shape[1] + n
    return load(rows, at, LANES), load(rows, at + rows.shape[1], LANES)


@inlined
def turned_part(rows: np.ndarray, i: int, turns: np.ndarray, part: int, out: np.ndarray) -> None:
    """The real (0) or imaginary (1) part of complex row i times the conjugate of `turns`' first."""
    for due in range(0, len(out), WIDTH):
        n = min(due, len(out) - WIDTH)
        real, imag = row_pair(rows, i, n)
        cos, sin = row_pair(turns, 0, n)
        store(out, n, imag * cos - real * sin if part else real * cos + imag * sin)


@inner
def common_phase(
    waves: np.ndarray, i: int, rows: np.ndarray, count: int, spare: np.ndarray
) -> complex:
    """exp(jΦ), up to its sign, if wave i is in `count` complex rows as exp(jΦ) times real gains."""
    complex_dots(waves, i, rows, count, spare)
    # These are the gains' conjugates, so their squares all have the phase -2Φ.
    squares = 0j
    for row in range(count):
        squares += spare[row] * spare[row]
    return half_angle(np.conj(squares))


@inlined
def half_angle(value: complex) -> complex:
    """The square root of `value`, at unit size."""
    cos = value.real / (np.sqrt(value.real**2 + value.imag**2) + 1e-300)
    sin = np.sqrt(max(1 - cos, 0.0) / 2)
    return complex(np.sqrt(max(1 + cos, 0.0) / 2), -sin if value.imag < 0 else sin)


@inner
def turn(rows: np.ndarray, i: int, factor: complex) -> None:
    """Multiply complex row i by `factor`."""
    real, imag, cos, sin = (
        rows[2 * i],
        rows[2 * i + 1],
        np.float32(factor.real),
        np.float32(factor.imag),
    )
    for n in range(len(real)):
        real[n], imag[n] = real[n] * cos - imag[n] * sin, real[n] * sin + imag[n] * cos


@inner
def complex_add(
    rows: np.ndarray, first: int, weights: np.ndarray, sign: float, target: np.ndarray, i: int
) -> None:
    """Add sign·Σ weights[j]·rows[first + j] to complex row i of `target`."""
    length, factor = rows.shape[1], splat(sign, LANES)
    for n in range(0, length & -WIDTH, WIDTH):
        reals = imags = splat(0.0, LANES)
        for j in range(len(weights)):
            a, b = row_pair(rows, first + j, n)
            c, d = splat(weights[j].real, LANES), splat(weights[j].imag, LANES)
            reals, imags = multiply_add(a, c, reals - b * d), imags + multiply_add(b, c, a * d)
        at = 2 * i * length + n
        store(target, at, load(target, at, LANES) + reals * factor)
        store(target, at + length, load(target, at + length, LANES) + imags * factor)
    for n in range(length & -WIDTH, length):
        for j in range(len(weights)):
            term = weights[j] * complex(rows[2 * (first + j), n], rows[2 * (first + j) + 1, n])
            target[2 * i, n] += np.float32(sign) * term.real
            target[2 * i + 1, n] += np.float32(sign) * term.imag
