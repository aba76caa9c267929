"""Records what came of an attempt on a tag: its symbols, its SINR and its clock error."""

import numpy as np

from bsn_rx.dsp.detect import cholesky, extract, linalg
from bsn_rx.dsp.detect.cancel import Fit
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.scene import DECODED, TENTATIVE, UNKNOWN, Scene, Tags, modulate
from bsn_rx.dsp.jit import inner

# The known symbols steered the filter and flatter it, so a failed packet's SINR is trusted to 6 dB.
_MOST_TRUST = 4.0


@inner
def _measure(work: Filter, tags: Tags, tag: int, reference: np.ndarray) -> tuple[float, float]:
    """Record the output and its SINR against true symbols. Returns its gain and variance."""
    output = work.output
    gain, power = np.float32(0), np.float32(0)
    for n in range(len(reference)):
        gain += output[n] * reference[n]
    gain /= np.float32(len(reference))
    for n in range(len(reference)):
        power += (output[n] - gain * reference[n]) ** 2
    variance = float(power) / len(reference) + 1e-9 * float(gain) ** 2 + 1e-30
    # Halved, to compare with the paper's SINR, which counts the noise of both real dimensions.
    tags.sinr[tag] = max(max(float(gain), 0.0) ** 2 / variance, 1 / len(reference)) / 2
    scale = np.float32(1 / max(float(gain), np.sqrt(variance)))
    for n in range(len(output)):
        tags.output[tag, n] = output[n] * scale
    return float(gain), variance


@inner
def keep_tentative(work: Filter, tags: Tags, tag: int, omega: float) -> None:
    """After a failure: keep the symbols' expected values, if the output is this tag's at all."""
    output, symbols = work.output, tags.symbols[tag]
    gain, variance = _measure(work, tags, tag, tags.known[tag])
    tags.state[tag] = TENTATIVE if gain > 0 and gain * gain > variance else UNKNOWN
    if tags.state[tag] == TENTATIVE:
        sure = min(gain * gain / variance, _MOST_TRUST)
        slope = np.sqrt(sure * (1 + sure) * len(output) / linalg.energy(output, len(output)))
        for n in range(len(output)):
            # Close to tanh, the exact expected value, at a fraction of its cost.
            value = np.float32(slope) * output[n]
            symbols[n] = value / np.sqrt(np.float32(0.6) + value * value)
        modulate(symbols, omega, tags.waves, tag)


@inner
def keep_decoded(work: Filter, fit: Fit, scene: Scene, tags: Tags, tag: int) -> None:
    """After a success: record the packet and its SINR. Its wave is still to be set."""
    symbols, training = tags.symbols[tag], len(scene.hadamard)
    for n in range(len(symbols)):
        symbols[n] = np.float32(-1) if work.target[n] < 0 else np.float32(1)
    # The check does not cover the training. Keep the row expected unless another is clearly there.
    expected, best, best_row = 0.0, -np.inf, 0
    for n in range(training):
        expected += work.target[n] * tags.known[tag, n]
    for row in range(training):
        match = 0.0
        for n in range(training):
            match += work.target[n] * scene.hadamard[row, n]
        if match > best:
            best, best_row = match, row
    for n in range(training):
        symbols[n] = (
            tags.known[tag, n] if expected > 0.4 * abs(best) else scene.hadamard[best_row, n]
        )
    for n in range(len(symbols)):
        work.target[n] = symbols[n]
    extract.apply(work, fit)
    _measure(work, tags, tag, symbols)
    tags.state[tag] = DECODED


@inner
def follow_clock(work: Filter, scene: Scene, tags: Tags, tag: int, clock: float) -> None:
    """Refine a decoded tag's clock error. `work` is prepared for `clock`."""
    per_clock = 2 * np.pi * scene.cycles[tags.subchannel[tag]]
    turn, variance = _turn_rate(work, work.size[0], tags.output[tag])
    _track_clock(tags, tag, clock + turn / per_clock, variance / per_clock**2)


@inner
def set_wave(work: Filter, fit: Fit, scene: Scene, tags: Tags, tag: int) -> None:
    """Of a decoded tag, which is still in the fit's residual."""
    omega = 2 * np.pi * scene.cycles[tags.subchannel[tag]] * tags.clock[tag]
    modulate(tags.symbols[tag], omega, tags.waves, tag)
    if len(scene.rows) > 1:
        phase = linalg.common_phase(tags.waves, tag, fit.residual, fit.rows // 2, work.shares)
        linalg.turn(tags.waves, tag, phase)


@inner
def _turn_rate(work: Filter, count: int, output: np.ndarray) -> tuple[float, float]:
    """The ω left in a decoded packet and its variance. Adds the quadrature part to `output`.

    A clock error turns the tag's channel h towards j·h: filter for that direction and fit a slope.
    """
    symbols, weights, quadrature, channel = (
        work.target,
        work.weights,
        work.output,
        work.known_upper[0],
    )
    for i in range(count):
        total = np.float32(0)
        for k in range(i + 1):
            total += work.upper[k, i] * weights[k]
        channel[i] = total / len(symbols)
    for i in range(0, count, 2):
        weights[i], weights[i + 1] = -channel[i + 1], channel[i]
    cholesky.forward(work.upper, count, weights)
    linalg.fill(quadrature, 0.0)
    linalg.add_rows(
        work.rows, count, weights, 1 / (linalg.energy(weights, count) + 1e-30), quadrature
    )
    slope, middle = np.float32(0), np.float32((len(symbols) - 1) / 2)
    for n in range(len(symbols)):
        slope += (np.float32(n) - middle) * quadrature[n] * symbols[n]
        output[n] = complex(output[n].real, quadrature[n])
    spread = (len(symbols) ** 3 - len(symbols)) / 12
    noise = max(linalg.energy(quadrature, len(symbols)) - float(slope) ** 2 / spread, 0.0)
    return float(slope) / spread, (noise / len(symbols) + 1e-6) / spread


@inner
def _track_clock(tags: Tags, tag: int, measured: float, variance: float) -> None:
    """One step of a Kalman filter."""
    surprise, prior_variance = measured - tags.clock[tag], tags.clock_variance[tag]
    # A tag that was swapped or has warmed up is not held to its past.
    if surprise**2 > 16 * (variance + prior_variance):
        prior_variance += surprise**2
    trust = prior_variance / (prior_variance + variance)
    tags.clock[tag] += trust * surprise
    tags.clock_variance[tag] = trust * variance
