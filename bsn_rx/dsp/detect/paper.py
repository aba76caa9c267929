"""The paper's MRC and ZF detectors and its instantaneous SINR, on the cosine correlator alone.

Each core works on its own cell's tags, a subchannel at a time.
"""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.detect import cholesky, linalg
from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.model.detection import Expected
from bsn_rx.model.streams import CoreFrame

DETECTORS = ("mrc", "zf")


@dataclass(frozen=True, slots=True)
class Filtered:
    """Arrays over the tags; NaN or zero for those whose core did not report."""

    sinr: np.ndarray  # [detectors, tags]
    channels: np.ndarray  # complex64 [tags, antennas]: ξ
    output: np.ndarray  # complex64 [tags, symbols] at unit gain, if a detector was named


def filter_cells(
    frames: list[CoreFrame | None],
    tags: Expected,
    sent: np.ndarray,
    shape: tuple[int, int],
    detector: str | None = None,
) -> Filtered:
    """Fit the channels to `sent` [tags, n]: the first n symbols, with zeros for those unknown.

    What the fit leaves is taken for other cells' tags and noise. `shape` is the most antennas of
    any core, and the symbols in a packet.
    """
    antennas, symbols = shape
    out = Filtered(
        np.full((len(DETECTORS), len(sent)), np.nan),
        np.zeros((len(sent), antennas), np.complex64),
        np.zeros((len(sent), symbols if detector else 0), np.complex64),
    )
    places = tags.cores << 16 | tags.subchannels
    wanted = DETECTORS.index(detector) if detector else -1
    for core, frame in enumerate(frames):
        if frame and frame.vectors is not None:
            tilt = np.zeros(0, np.complex64) if frame.phase_noise is None else frame.phase_noise
            _filter_cell(
                frame.vectors,
                tilt,
                places - (core << 16),
                sent,
                wanted,
                out.sinr,
                out.channels,
                out.output,
            )
    return out


@inner
def _cosines(heard: np.ndarray, tilt: np.ndarray, scale: float, rows: np.ndarray) -> None:
    """`heard` [antennas, symbols] as real rows, with the carrier's phase noise undone."""
    for a in range(len(heard)):
        for n in range(heard.shape[1]):
            rows[2 * a, n] = heard[a, n].real * np.float32(scale)
            rows[2 * a + 1, n] = heard[a, n].imag * np.float32(scale)
    for n in range(heard.shape[1] if len(tilt) else 0):
        along = 0.0
        for a in range(len(tilt)):
            along += tilt[a].real * rows[2 * a, n] + tilt[a].imag * rows[2 * a + 1, n]
        for a in range(len(tilt)):
            rows[2 * a, n] -= along * tilt[a].real
            rows[2 * a + 1, n] -= along * tilt[a].imag


@inner
def zero_force(channels: np.ndarray, outer: np.ndarray, filters: np.ndarray) -> None:
    """Fill `filters` with each tag's a, for `channels` [tags, antennas]; `outer` is scratch.

    (PPᴴ + εI)⁻¹P tends to the conjugated pseudo-inverse at any rank.
    """
    count, antennas = channels.shape
    trace = 1e-150
    for i in range(antennas):
        for j in range(antennas):
            outer[i, j] = 0
            for k in range(count):
                outer[i, j] += channels[k, i] * np.conj(channels[k, j])
        trace += outer[i, i].real
        for k in range(count):
            filters[k, i] = channels[k, i]
    for i in range(antennas):
        outer[i, i] += 1e-11 * trace
    # Gauss-Jordan; the matrix is positive definite, so it needs no pivoting.
    for i in range(antennas):
        for j in range(antennas):
            factor = outer[j, i] * (1 / outer[i, i].real) * (j != i)
            for column in range(i, antennas):
                outer[j, column] -= factor * outer[i, column]
            for k in range(count):
                filters[k, j] -= factor * filters[k, i]
    for i in range(antennas):
        for k in range(count):
            filters[k, i] *= 1 / outer[i, i].real


@inner
def _sinr(
    a: np.ndarray, tag: int, channels: np.ndarray, covariance: np.ndarray
) -> tuple[float, float]:
    """The paper's SINR for the filter `a`, and its gain Re(aᴴξ)."""
    signal, rest, gain = 0.0, 1e-300, 0.0
    for k in range(len(channels)):
        product = 0j
        for i in range(len(a)):
            product += np.conj(a[i]) * channels[k, i]
        if k == tag:
            signal, gain = product.real**2 + product.imag**2, product.real
        else:
            rest += product.real**2 + product.imag**2
    for i in range(len(a)):
        for j in range(len(a)):
            rest += (np.conj(a[i]) * covariance[i, j] * a[j]).real
    return signal / max(rest, 1e-12 * signal + 1e-300), gain


@kernel
def _filter_cell(
    vectors: np.ndarray,
    tilt: np.ndarray,
    subchannels: np.ndarray,
    sent: np.ndarray,
    wanted: int,
    sinr: np.ndarray,
    channels_out: np.ndarray,
    output: np.ndarray,
) -> None:
    """For the tags whose entry in `subchannels` is one of this core's."""
    _, _, antennas, symbols = vectors.shape
    length, own, most = sent.shape[1], np.empty(len(sent), np.int64), 0
    for tag in range(len(sent)):
        own[most] = tag
        most += 0 <= subchannels[tag] < len(vectors)
    members, weights = np.empty(most, np.int64), np.empty(most + 4, np.float32)
    # The fit takes its rows four at a time.
    rows, upper = (
        np.zeros((most + 4, length), np.float32),
        np.empty((most + 4, most + 4), np.float32),
    )
    heard, left = (
        np.empty((2 * antennas, symbols), np.float32),
        np.empty((2 * antennas, length), np.float32),
    )
    fitted, forced = (
        np.empty((most, antennas), np.complex128),
        np.empty((most, antennas), np.complex128),
    )
    covariance = np.empty((antennas, antennas), np.complex128)
    for c in range(len(vectors)):
        count, size = 0, 1e-30
        for tag in own[:most]:
            if subchannels[tag] == c:
                members[count] = tag
                linalg.copy_rows(sent, tag, 1, rows, count)
                count += 1
        if not count:
            continue
        # Unit scale, since float32 cannot hold the squares of the weakest signals.
        for n in range(symbols):
            size += abs(vectors[c, 0, 0, n].real) + abs(vectors[c, 0, antennas - 1, n].imag)
        _cosines(vectors[c, 0], tilt, 1 / size, heard)
        cholesky.factorise(rows, count, length, 0.0, upper)
        for row in range(2 * antennas):
            for n in range(length):
                left[row, n] = heard[row, n]
            linalg.correlate(rows, count, left[row], weights)
            cholesky.forward(upper, count, weights)
            cholesky.backward(upper, count, weights)
            linalg.add_rows(rows, count, weights, -1.0, left[row])
            for k in range(count):
                fitted[k, row // 2] = (
                    fitted[k, row // 2] + 1j * weights[k] if row % 2 else weights[k]
                )
        channels = fitted[:count]
        zero_force(channels, covariance, forced)
        # One more than the degrees of freedom lost, which makes the variance's inverse unbiased.
        for i in range(antennas):
            for j in range(antennas):
                covariance[i, j] = linalg.complex_dot(left, i, left, j) * (
                    1 / max(length - count - 1, 1)
                )
        for k in range(count):
            for i in range(antennas):
                channels_out[members[k], i] = channels[k, i] * size
            for detector in range(2):
                a = forced[k] if detector else fitted[k]
                sinr[detector, members[k]], gain = _sinr(a, k, channels, covariance)
                for n in range(symbols if detector == wanted else 0):
                    value = 0j
                    for i in range(antennas):
                        value += np.conj(a[i]) * complex(heard[2 * i, n], heard[2 * i + 1, n])
                    output[members[k], n] = value * (1 / max(gain, 1e-300))
