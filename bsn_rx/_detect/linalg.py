"""Small dense algebra for the kernels of `best`.

The matrices are too small and too many for BLAS calls to pay. Vectors run along the symbol axis,
which is contiguous. Complex row i of an array is its real rows 2i and 2i + 1; counts of real
rows are multiples of 4. A last, short vector overlaps the one before, so whole rows must be 16
symbols or more, except in `copy_rows`, `correlate`, `add_rows`, `factorise` and `complex_dot`.
"""

from typing import Any

import numpy as np

from bsn_rx._jit import inlined, inner
from bsn_rx._simd import (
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

# Float32 resolves no more than 60 dB of covariance.
_ROUNDING = 1e-6
_WIDTH = 16
_LANES, _FOUR, _ONE = lanes_of(_WIDTH), lanes_of(4), lanes_of(1)


@inlined
def fill(vector: np.ndarray, value: float) -> None:
    for due in range(0, len(vector), _WIDTH):
        store(vector, min(due, len(vector) - _WIDTH), splat(value, _LANES))


@inlined
def scale(source: np.ndarray, factor: float, out: np.ndarray) -> None:
    for due in range(0, len(out), _WIDTH):
        n = min(due, len(out) - _WIDTH)
        store(out, n, load(source, n, _LANES) * splat(factor, _LANES))


@inner
def copy_rows(source: np.ndarray, first: int, count: int, target: np.ndarray, at: int) -> None:
    """Between arrays whose rows are equally long."""
    length = source.shape[1]
    whole = count * length & -_WIDTH
    for n in range(0, whole, _WIDTH):
        store(target, at * length + n, load(source, first * length + n, _LANES))
    for n in range(whole, count * length):
        store(target, at * length + n, load(source, first * length + n, _ONE))


@inlined
def energy(vector: np.ndarray, count: int) -> float:
    """Of the first `count` numbers of an array of any shape."""
    sums = splat(0.0, _LANES)
    for n in range(0, count & -_WIDTH, _WIDTH):
        sums += load(vector, n, _LANES) * load(vector, n, _LANES)
    result = float(total(sums))
    for n in range(count & -_WIDTH, count):
        result += total(load(vector, n, _ONE)) ** 2
    return result


@inlined
def total_size(vector: np.ndarray) -> float:
    sums = splat(0.0, _LANES)
    for due in range(0, len(vector), _WIDTH):
        n = min(due, len(vector) - _WIDTH)
        sums += magnitude(load(vector, n, _LANES)) * skipping(due - n, _LANES)
    return float(total(sums))


@inlined
def total_energy(rows: np.ndarray, count: int) -> float:
    return energy(rows, count * rows.shape[1])


@inner
def correlate(rows: np.ndarray, count: int, sequence: np.ndarray, out: np.ndarray) -> None:
    """out = rows[:count, :len(sequence)]·sequence, with `count` rounded up to a multiple of 4."""
    stride, length = rows.shape[1], len(sequence)
    whole = length & -_WIDTH
    for i in range(0, count, 4):
        a = b = c = d = splat(0.0, _LANES)
        if whole < length and whole:
            # The rest, as a vector that overlaps the one before.
            n, at = length - _WIDTH, i * stride + length - _WIDTH
            x = load(sequence, n, _LANES) * skipping(whole - n, _LANES)
            a, b = x * load(rows, at, _LANES), x * load(rows, at + stride, _LANES)
            c, d = x * load(rows, at + 2 * stride, _LANES), x * load(rows, at + 3 * stride, _LANES)
        for n in range(0, whole, _WIDTH):
            x, at = load(sequence, n, _LANES), i * stride + n
            a = multiply_add(x, load(rows, at, _LANES), a)
            b = multiply_add(x, load(rows, at + stride, _LANES), b)
            c = multiply_add(x, load(rows, at + 2 * stride, _LANES), c)
            d = multiply_add(x, load(rows, at + 3 * stride, _LANES), d)
        store(out, i, totals(a, b, c, d))
        for n in range(0 if whole else length):
            for row in range(i, i + 4):
                out[row] += rows[row, n] * sequence[n]


@inner
def add_rows(
    rows: np.ndarray, count: int, weights: np.ndarray, sign: float, out: np.ndarray
) -> None:
    """out += sign·weightsᵀ·rows[:count]."""
    stride, whole = rows.shape[1], len(out) & -_WIDTH
    for n in range(0, whole, _WIDTH):
        sums = splat(0.0, _LANES)
        for i in range(count):
            sums += splat(weights[i], _LANES) * load(rows, i * stride + n, _LANES)
        store(out, n, load(out, n, _LANES) + sums * splat(sign, _LANES))
    for n in range(whole, len(out)):
        for i in range(count):
            out[n] += np.float32(sign) * weights[i] * rows[i, n]


@inner
def add_squares(rows: np.ndarray, count: int, out: np.ndarray) -> None:
    for due in range(0, len(out), _WIDTH):
        n, sums = min(due, len(out) - _WIDTH), splat(0.0, _LANES)
        for i in range(count):
            row = load(rows, i * rows.shape[1] + n, _LANES)
            sums += row * row
        store(out, n, load(out, n, _LANES) + sums * skipping(due - n, _LANES))


@inner
def factorise(rows: np.ndarray, count: int, length: int, ridge: float, upper: np.ndarray) -> None:
    """Fill the upper triangle U, where Uᵀ·U = X·Xᵀ + ridge·I and X = rows[:count, :length]."""
    for i in range(count):
        correlate(rows[i & -4 :], count - (i & -4), rows[i, :length], upper[i][i & -4 :])
        ridge += _ROUNDING * upper[i, i] + 1e-25
    _cholesky(upper, 0, count, ridge)


@inner
def _cholesky(upper: np.ndarray, first: int, end: int, ridge: float) -> None:
    for j in range(first, end):
        pivot = np.float32(np.sqrt(max(upper[j, j] + ridge, ridge)))
        upper[j, j], inverse = pivot, np.float32(1) / pivot
        for k in range(np.uint64(j + 1), np.uint64(end)):
            upper[j, k] *= inverse
        for i in range(j + 1, end):
            value = upper[j, i]
            for k in range(np.uint64(i), np.uint64(end)):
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
        _cholesky_of_four(upper, i, np.float32(ridge))
        _substitute(rows, i, upper)


@inner
def _products(rows: np.ndarray, i: int, upper: np.ndarray) -> None:
    """Set upper[:i + 4, i:i + 4] to the products of the four rows from `i` with all up to them."""
    length, side = rows.shape[1], upper.shape[1]
    for j in range(0, i + 4, 2):
        a = b = c = d = e = f = g = h = splat(0.0, _LANES)
        for due in range(0, length, _WIDTH):
            n = min(due, length - _WIDTH)
            x, y = _parts(rows, j // 2, n)
            if n < due:
                x, y = x * skipping(due - n, _LANES), y * skipping(due - n, _LANES)
            p, q = _parts(rows, i // 2, n)
            r, s = _parts(rows, i // 2 + 1, n)
            a, e = multiply_add(x, p, a), multiply_add(y, p, e)
            b, f = multiply_add(x, q, b), multiply_add(y, q, f)
            c, g = multiply_add(x, r, c), multiply_add(y, r, g)
            d, h = multiply_add(x, s, d), multiply_add(y, s, h)
        store(upper, j * side + i, totals(a, b, c, d))
        store(upper, (j + 1) * side + i, totals(e, f, g, h))


@inlined
def _cholesky_of_four(upper: np.ndarray, i: int, ridge: np.float32) -> None:
    """As `_cholesky` on a 4 × 4 block. What it leaves below the diagonal means nothing."""
    side = upper.shape[1]
    for j in range(i, i + 4):
        pivot = np.sqrt(max(upper[j, j] + ridge, ridge))
        row = load(upper, j * side + i, _FOUR) * splat(np.float32(1) / pivot, _FOUR)
        store(upper, j * side + i, row)
        for k in range(j + 1, i + 4):
            store(
                upper,
                k * side + i,
                load(upper, k * side + i, _FOUR) - row * splat(upper[j, k], _FOUR),
            )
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
    for due in range(0, length, _WIDTH):
        n = min(due, length - _WIDTH)
        fresh = skipping(due - n, _LANES)
        a = b = c = d = splat(0.0, _LANES)
        for j in range(i):
            earlier = load(rows, j * length + n, _LANES)
            a = multiply_add(splat(upper[j, i], _LANES), earlier, a)
            b = multiply_add(splat(upper[j, i + 1], _LANES), earlier, b)
            c = multiply_add(splat(upper[j, i + 2], _LANES), earlier, c)
            d = multiply_add(splat(upper[j, i + 3], _LANES), earlier, d)
        a = _settle(rows, i, n, fresh, a, inverses[0])
        b = _settle(rows, i + 1, n, fresh, b + a * splat(upper[i, i + 1], _LANES), inverses[1])
        c += a * splat(upper[i, i + 2], _LANES) + b * splat(upper[i + 1, i + 2], _LANES)
        d += a * splat(upper[i, i + 3], _LANES) + b * splat(upper[i + 1, i + 3], _LANES)
        c = _settle(rows, i + 2, n, fresh, c, inverses[2])
        _settle(rows, i + 3, n, fresh, d + c * splat(upper[i + 2, i + 3], _LANES), inverses[3])


@inlined
def _settle(rows: np.ndarray, i: int, n: int, fresh: Any, explained: Any, inverse: float) -> Any:
    at = i * rows.shape[1] + n
    before = load(rows, at, _LANES)
    white = (before - explained) * (fresh * splat(inverse, _LANES))
    store(rows, at, white + (before - before * fresh))
    return white


@inner
def complex_dot(left: np.ndarray, i: int, right: np.ndarray, j: int) -> complex:
    """Σ a·conj(b) for complex rows i and j."""
    length = left.shape[1]
    reals = imags = splat(0.0, _LANES)
    for n in range(0, length & -_WIDTH, _WIDTH):
        a, b = _parts(left, i, n)
        c, d = _parts(right, j, n)
        reals, imags = reals + (a * c + b * d), imags + (b * c - a * d)
    result = complex(total(reals), total(imags))
    for n in range(length & -_WIDTH, length):
        other = complex(right[2 * j, n], -right[2 * j + 1, n])
        result += complex(left[2 * i, n], left[2 * i + 1, n]) * other
    return result


@inner
def complex_dots(left: np.ndarray, i: int, right: np.ndarray, count: int, out: np.ndarray) -> None:
    """`complex_dot` with each of the first `count` rows of `right`. May write one entry more."""
    length = left.shape[1]
    for j in range(0, count, 2):
        p = q = r = s = splat(0.0, _LANES)
        for due in range(0, length, _WIDTH):
            n = min(due, length - _WIDTH)
            a, b = _parts(left, i, n)
            if n < due:
                a, b = a * skipping(due - n, _LANES), b * skipping(due - n, _LANES)
            c, d = _parts(right, j, n)
            e, f = _parts(right, min(j + 1, count - 1), n)
            p, q = p + multiply_add(a, c, b * d), multiply_add(b, c, q - a * d)
            r, s = r + multiply_add(a, e, b * f), multiply_add(b, e, s - a * f)
        store(out, 2 * j, totals(p, q, r, s))


@inlined
def _parts(rows: np.ndarray, i: int, n: int) -> tuple[Any, Any]:
    at = 2 * i * rows.shape[1] + n
    return load(rows, at, _LANES), load(rows, at + rows.shape[1], _LANES)


@inlined
def turned_part(rows: np.ndarray, i: int, turns: np.ndarray, part: int, out: np.ndarray) -> None:
    """The real (0) or imaginary (1) part of complex row i times the conjugate of `turns`' first."""
    for due in range(0, len(out), _WIDTH):
        n = min(due, len(out) - _WIDTH)
        real, imag = _parts(rows, i, n)
        cos, sin = _parts(turns, 0, n)
        store(out, n, imag * cos - real * sin if part else real * cos + imag * sin)


@inner
def complex_add(
    rows: np.ndarray, first: int, weights: np.ndarray, sign: float, target: np.ndarray, i: int
) -> None:
    """Add sign·Σ weights[j]·rows[first + j] to complex row i of `target`."""
    length, factor = rows.shape[1], splat(sign, _LANES)
    for n in range(0, length & -_WIDTH, _WIDTH):
        reals = imags = splat(0.0, _LANES)
        for j in range(len(weights)):
            a, b = _parts(rows, first + j, n)
            c, d = splat(weights[j].real, _LANES), splat(weights[j].imag, _LANES)
            reals, imags = multiply_add(a, c, reals - b * d), imags + multiply_add(b, c, a * d)
        at = 2 * i * length + n
        store(target, at, load(target, at, _LANES) + reals * factor)
        store(target, at + length, load(target, at + length, _LANES) + imags * factor)
    for n in range(length & -_WIDTH, length):
        for j in range(len(weights)):
            term = weights[j] * complex(rows[2 * (first + j), n], rows[2 * (first + j) + 1, n])
            target[2 * i, n] += np.float32(sign) * term.real
            target[2 * i + 1, n] += np.float32(sign) * term.imag
