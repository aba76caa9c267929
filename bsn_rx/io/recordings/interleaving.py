"""Notices when a raw file interleaves another number of antennas than was assumed.

Each antenna hears the carrier at its own level and phase, so a value is most like the one a whole
sample later. This is only ever grounds for asking: it never changes how a file is read.
"""

import numpy as np

from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.link import MAX_ANTENNAS

_VALUES, _FAR_SAMPLES = 1 << 15, 250
# How unlike two antennas must be, 0 to 1. A strong tag can make one antenna a little unlike itself.
_CLEARLY_UNLIKE, SOMEWHAT_UNLIKE = 0.2, 0.003


def doubted_channels(recording: Recording, unlike: float = _CLEARLY_UNLIKE) -> int | None:
    """The number of channels that the samples show, if it is clearly not the one assumed."""
    if not recording.channels_assumed:
        return None
    likely = likely_channels(next(recording.chunks(_VALUES // recording.channels)).samples, unlike)
    return None if likely == recording.channels else likely


def likely_channels(samples: np.ndarray, unlike: float) -> int:
    """The number of channels in `samples` [n, assumed]; the assumed one unless clearly wrong."""
    assumed, values = samples.shape[1], samples.ravel()
    if len(values) < 4096 or not (np.isfinite(values).all() and values.any()):
        return assumed
    values = values.astype(np.complex128)
    power = np.vdot(values, values).real / len(values)

    def unlikeness(lag: int) -> float:
        """1 - |correlation|, which a carrier's turning does not change, in the worst column."""
        rows = (len(values) - lag) // assumed
        early, late = (values[at : at + rows * assumed].reshape(rows, -1) for at in (0, lag))
        common = (late * early.conj()).sum()
        misfit = np.abs(late - early * np.exp(1j * np.angle(common))) ** 2
        # The few values at a gap's edges would otherwise decide which column is worst.
        misfit = np.minimum(misfit, np.quantile(misfit, 0.99))
        return float(misfit.mean(0).max()) / (2 * power)

    by_lag = {lag: unlikeness(lag) for lag in range(1, MAX_ANTENNAS + 1)}
    own = by_lag.get(assumed) or unlikeness(assumed)
    likely = next(lag for lag, value in by_lag.items() if value <= 1.5 * min(by_lag.values()))
    # Skipping samples only blurs a signal, while mixing up antennas destroys it.
    if assumed % likely == 0:
        return likely if own > 1e-9 and by_lag[likely] < 0.5 * own else assumed
    if not (own > unlike and by_lag[likely] < 0.1 * own):
        return assumed
    # A subcarrier also repeats every few values, but only until its tag's next symbol.
    far = _FAR_SAMPLES * likely
    return likely if unlikeness(far + assumed) - unlikeness(far) > 0.4 * own else assumed
