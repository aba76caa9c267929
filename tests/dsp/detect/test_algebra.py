"""The kernels' small algebra against numpy's, at lengths that fill no whole vector too."""

import numba
import numpy as np
import pytest

from bsn_rx.dsp.detect import cholesky, linalg

LENGTHS = [57, 96, 104]


@numba.njit
def whiten(rows, ridge, upper, leverage):
    cholesky.whiten(rows, len(rows), ridge, upper)
    linalg.add_squares(rows, len(rows), leverage)


@numba.njit
def fit(rows, count, sequence, upper, weights):
    cholesky.factorise(rows, count, len(sequence), 0.5, upper)
    linalg.correlate(rows, count, sequence, weights)
    cholesky.forward(upper, count, weights)
    cholesky.backward(upper, count, weights)


@numba.njit
def complex_products(rows, count, out):
    linalg.complex_dots(rows, 0, rows, count, out)
    return linalg.total_size(rows[0]), linalg.total_energy(rows, 3)


def random_rows(count, length):
    return np.random.default_rng(count).normal(size=(count, length)).astype(np.float32)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("count", [4, 16, 44])
def test_whitening_is_by_the_cholesky_factor(count, length):
    rows = random_rows(count, length)
    rows[1:] += 3 * rows[0]
    # A millionth of the trace is added to the ridge, against rounding.
    ridge = 5 + 1e-6 * (rows**2).sum()
    lower = np.linalg.cholesky(rows.astype(float) @ rows.T + ridge * np.eye(count))
    white = np.linalg.solve(lower, rows)
    upper, leverage = np.zeros((48, 48), np.float32), np.ones(length, np.float32)
    whiten(rows, 5.0, upper, leverage)
    assert rows == pytest.approx(white, abs=1e-4)
    assert np.triu(upper[:count, :count]) == pytest.approx(lower.T, abs=1e-3)
    assert leverage == pytest.approx(1 + (white**2).sum(axis=0), abs=1e-4)


@pytest.mark.parametrize("length", [8, 24, *LENGTHS])
@pytest.mark.parametrize("count", [1, 5, 8])
def test_a_fit_over_the_first_symbols_is_the_ridge_regression(count, length):
    rows, sequence = random_rows(8, 104), random_rows(1, length)[0]
    upper, weights = np.zeros((12, 12), np.float32), np.zeros(12, np.float32)
    fit(rows, count, sequence, upper, weights)
    used = rows[:count, :length].astype(float)
    wanted = np.linalg.solve(used @ used.T + 0.5 * np.eye(count), used @ sequence)
    assert weights[:count] == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("count", [1, 4, 5])
def test_sums_count_every_symbol_once(count, length):
    rows, out = random_rows(2 * count + 2, length), np.zeros(count + 1, np.complex64)
    size, energy = complex_products(rows, count, out)
    waves = rows[::2] + 1j * rows[1::2]
    assert out[:count] == pytest.approx(waves[:count].conj() @ waves[0], abs=1e-3)
    assert (size, energy) == pytest.approx([abs(rows[0]).sum(), (rows[:3] ** 2).sum()], rel=1e-5)
