"""Cancels decoded packets at each core and subchannel, by least squares, one wave at a time.

The waves are made orthonormal as they come (Gram-Schmidt), so the residual is always that of the
joint fit, and one more packet costs one more step.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import linalg
from bsn_rx.dsp.detect.linalg import LANES, WIDTH
from bsn_rx.dsp.detect.scene import DECODED, Scene, Tags, modulate
from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.dsp.simd import aligned_zeros, load, pairs, splat, store, swap

# The 15th harmonic is 24 dB down; those beyond are left to the spatial filter.
_HIGHEST_HARMONIC = 15
# Each wave cancelled costs the tags still to be decoded one of the packet's dimensions. Once this
# share is spent, a wave must explain _WORTHWHILE times as much of the residual as chance would.
_FREE_SHARE = 0.125
_WORTHWHILE = 3.0
# In z a sample has about unit power. A residual with more than this is not made of ICI.
_MOST_ICI = 0.03
# Instead of a count in `Fits.offered`.
UNTOUCHED, _UNFINISHED = -2, -1


class Fits(NamedTuple):
    """Arrays that start [cores, subchannels]."""

    counts: np.ndarray
    offered: np.ndarray  # packets decoded nearby when last looked, cancelled or not
    members: np.ndarray  # [..., most] the tag of each wave, or ~tag for a harmonic
    basis: np.ndarray  # float32 [..., 2 × most, symbols]: orthonormal complex rows
    leverage: np.ndarray  # float32 [..., symbols]: Σ|basis|² at each symbol
    mixing: np.ndarray  # complex64 [..., most, most]: wave i is Σ mixing[i, j]·basis[j]
    shares: np.ndarray  # complex64 [..., most, whole vectors]: z along each row of the basis
    residual: np.ndarray  # float32 [..., real rows, symbols]
    energy: np.ndarray  # of the residual
    channels: np.ndarray  # complex64 [..., most, antennas]: each member's g·sqrt(T/2), up to sign


class Fit(NamedTuple):
    """A residual, and the basis that has been taken out of it."""

    basis: np.ndarray
    leverage: np.ndarray
    residual: np.ndarray
    rows: int  # real rows of the residual that are in use
    waves: int  # in the basis


def new_fits(cores: int, subchannels: int, rows: int, symbols: int) -> Fits:
    most, places = min(symbols // 2, 96), (cores, subchannels)
    return Fits(
        counts=np.zeros(places, np.int64),
        offered=np.zeros(places, np.int64),
        members=np.zeros((*places, most), np.int64),
        basis=aligned_zeros(*places, 2 * most, symbols),
        leverage=aligned_zeros(*places, symbols),
        mixing=np.zeros((*places, most, most), np.complex64),
        shares=np.zeros((*places, most, -(-rows // WIDTH) * WIDTH // 2), np.complex64),
        residual=aligned_zeros(*places, rows, symbols),
        energy=np.zeros(places),
        channels=np.zeros((*places, most, rows // 4), np.complex64),
    )


@inlined
def fit_at(scene: Scene, fits: Fits, place: tuple[int, int]) -> Fit:
    """Valid once `catch_up` has been there in this frame."""
    rows, waves = scene.rows[place[0]], fits.counts[place]
    return Fit(fits.basis[place], fits.leverage[place], fits.residual[place], rows, waves)


@inner
def add_wave(fit: Fit, count: int, bar: float, mixing: np.ndarray, shares: np.ndarray) -> bool:
    """Cancel the wave that waits in row `count` of the basis, if it explains more than `bar`."""
    basis, residual, rows = fit.basis, fit.residual, fit.rows
    size, explained = linalg.complex_dot(basis, count, basis, count).real, 0.0
    linalg.complex_dots(basis, count, residual, rows // 2, shares)
    for row in range(rows // 2):
        explained += shares[row].real ** 2 + shares[row].imag ** 2
    if not explained > bar * size * (1 - count / basis.shape[1]):
        return False
    linalg.complex_dots(basis, count, basis, count, mixing)
    linalg.complex_add(basis, 0, mixing[:count], -1.0, basis, count)
    left = linalg.complex_dot(basis, count, basis, count).real
    if not left > 1e-3 * size:
        return False
    mixing[count], scale = np.sqrt(left), np.float32(1 / np.sqrt(left))
    real, imag, leverage = basis[2 * count], basis[2 * count + 1], fit.leverage
    for n in range(len(real)):
        real[n] *= scale
    for n in range(len(real)):
        imag[n] *= scale
        leverage[n] += real[n] * real[n] + imag[n] * imag[n]
    for row in range(rows // 2):
        shares[row] = np.conj(shares[row]) * scale
        linalg.complex_add(basis, count, shares[row : row + 1], -1.0, residual, row)
    return True


@inlined
def worthwhile(fit: Fit, count: int) -> float:
    """How much of the residual a wave must explain to earn its place."""
    return (
        _WORTHWHILE * linalg.total_energy(fit.residual, fit.rows) / (fit.residual.shape[1] - count)
    )


@inlined
def is_quiet(fit: Fit) -> bool:
    """Whether cancelling has left so little that finer cancelling could still help."""
    return linalg.total_energy(fit.residual, fit.rows) <= _MOST_ICI * fit.rows * len(fit.leverage)


@inlined
def _decoded_nearby(scene: Scene, tags: Tags, core: int, subchannel: int) -> int:
    count = 0
    for source in range(len(scene.cycles)):
        if 0 < scene.harmonics[source, subchannel] <= _HIGHEST_HARMONIC:
            for cell in scene.neighbours[core]:
                tag = scene.first[cell, source]
                while tag >= 0:
                    count, tag = count + (tags.state[tag] == DECODED), tags.following[tag]
    return count


@inlined
def _holds(members: np.ndarray, count: int, member: int) -> bool:
    found = False
    for index in range(count):
        found |= members[index] == member
    return found


@inner
def catch_up(scene: Scene, tags: Tags, fits: Fits, core: int, subchannel: int) -> None:
    """Cancel the packets decoded since the last call, and their harmonics, nearest cells first."""
    place, cycles = (core, subchannel), scene.cycles[subchannel]
    offered = _decoded_nearby(scene, tags, core, subchannel)
    if offered == fits.offered[place]:
        return
    if fits.offered[place] == UNTOUCHED:
        linalg.copy_rows(scene.z[place], 0, scene.rows[core], fits.residual[place], 0)
        linalg.fill(fits.leverage[place], 0.0)
        fits.counts[place] = 0
    members, count, refused = fits.members[place], fits.counts[place], False
    fit = fit_at(scene, fits, place)
    free = int(_FREE_SHARE * fit.basis.shape[1])
    for cell in scene.neighbours[core]:
        bar = -1.0
        for source in range(len(scene.cycles)):
            harmonic = scene.harmonics[source, subchannel]
            tag = scene.first[cell, source] if 0 < harmonic <= _HIGHEST_HARMONIC else -1
            while tag >= 0 and count < len(members):
                member = tag if harmonic == 1 else ~tag
                if tags.state[tag] == DECODED and not _holds(members, count, member):
                    if harmonic == 1:
                        linalg.copy_rows(tags.waves, 2 * tag, 2, fit.basis, 2 * count)
                    else:
                        omega = 2 * np.pi * cycles * tags.clock[tag]
                        modulate(tags.symbols[tag], omega, fit.basis, count)
                    if bar < 0 and count >= free and (cell != core or harmonic > 1):
                        bar = worthwhile(fit, count)
                    mixing, shares = fits.mixing[place][count], fits.shares[place][count]
                    if add_wave(fit, count, bar, mixing, shares):
                        members[count], count = member, count + 1
                    else:
                        refused = True
                tag = tags.following[tag]
    # The bar has fallen with the residual, so a refused wave may pass next time. That matters only
    # to tags in a deep fade.
    unfinished = refused and count > fit.waves and is_quiet(fit)
    fits.counts[place], fits.offered[place] = count, _UNFINISHED if unfinished else offered
    fits.energy[place] = linalg.total_energy(fit.residual, fit.rows)


@inner
def project(fit: Fit, shares: np.ndarray) -> None:
    """Take the basis out of as many rows again, which follow the residual's own."""
    for row in range(fit.rows // 2, fit.rows):
        linalg.complex_dots(fit.residual, row, fit.basis, fit.waves, shares)
        linalg.complex_add(fit.basis, 0, shares[: fit.waves], -1.0, fit.residual, row)


@inner
def measure(fits: Fits, place: tuple[int, int], rows: int) -> None:
    """Set the channels of a place's members. This uses up its `shares`."""
    count, mixing, fitted = fits.counts[place], fits.mixing[place], fits.shares[place]
    stride = 2 * fitted.shape[1]
    for i in range(count - 1, -1, -1):
        for at in range(0, rows, WIDTH):
            total = load(fitted, i * stride + at, LANES)
            for later in range(i + 1, count):
                part, factor = load(fitted, later * stride + at, LANES), mixing[later, i]
                total = total - part * splat(factor.real, LANES)
                total += swap(part) * pairs(factor.imag, -factor.imag, LANES)
            store(fitted, i * stride + at, total * splat(1 / mixing[i, i].real, LANES))
        # The fit is γ·exp(jΦ) with γ real, so its squares all have the phase 2Φ.
        squares = 0j
        for row in range(rows // 2):
            squares += fitted[i, row] * fitted[i, row]
        back, out = linalg.half_angle(np.conj(squares)), fits.channels[place][i]
        for antenna in range(rows // 4):
            real, imag = fitted[i, 2 * antenna] * back, fitted[i, 2 * antenna + 1] * back
            out[antenna] = complex(real.real, imag.real)
