"""The paper's MRC and ZF on a packet that has been acquired, with nothing cancelled.

Their cosine correlator runs on the tag's own clock and in phase with its subcarrier, so it loses
nothing to cos Φ. Tags on other clocks keep no fixed relation to it, so all that they and the noise
add is measured: SINR = |aᴴξ|² / mean |aᴴ(r − ξx)|².
"""

import numpy as np

from bsn_rx.dsp.detect.paper import zero_force
from bsn_rx.dsp.jit import kernel


@kernel
def as_channel(gains: np.ndarray) -> tuple[np.ndarray, complex]:
    """ξ [antennas] from the gains of a signal's rows, and the factor that makes those real."""
    square = 0j
    for gain in gains:
        square += complex(gain) * gain
    turn = np.exp(-0.5j * np.angle(square))
    channel = np.empty(len(gains) // 2, np.complex128)
    for a in range(len(channel)):
        channel[a] = complex((gains[2 * a] * turn).real, (gains[2 * a + 1] * turn).real)
    return channel, turn


@kernel
def filter_burst(
    sums: np.ndarray, turn: complex, sent: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """MRC's and ZF's SINR, and their outputs [2, symbols] at unit gain.

    `sums` [rows, symbols] is on the tag's clock, ξ is fitted to its first symbols `sent`, and
    `others` [tags, antennas] are the channels that ZF nulls.
    """
    antennas, length = len(sums) // 2, sums.shape[1]
    heard = np.empty((antennas, length), np.complex128)
    channels = np.zeros((1 + len(others), antennas), np.complex128)
    for a in range(antennas):
        for i in range(length):
            heard[a, i] = complex((sums[2 * a, i] * turn).real, (sums[2 * a + 1, i] * turn).real)
        for i in range(len(sent)):
            channels[0, a] += heard[a, i] * (sent[i] / len(sent))
        for k in range(len(others)):
            channels[k + 1, a] = others[k, a]
    forced = np.empty_like(channels)
    zero_force(channels, np.empty((antennas, antennas), np.complex128), forced)
    sinr, outputs = np.empty(2), np.zeros((2, length), np.complex128)
    for detector in range(2):
        weights, gain, error = forced[0] if detector else channels[0], 1e-300, 1e-12
        for a in range(antennas):
            gain += (np.conj(weights[a]) * channels[0, a]).real
        for a in range(antennas):
            weight = np.conj(weights[a]) * (1 / gain)
            for i in range(length):
                outputs[detector, i] += weight * heard[a, i]
        for i in range(len(sent)):
            error += (outputs[detector, i].real - sent[i]) ** 2 + outputs[detector, i].imag ** 2
        sinr[detector] = max(len(sent) - 2, 1) / error
    return sinr, outputs
