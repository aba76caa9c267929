"""The detectors in plain numpy, for reading. The compiled ones in `detect` are tested against them.

On one subchannel of one core, with N antennas, K tags and M symbols, the two correlators give

    cosine = Σ g_k √(T/2) cos Φ_k · x_k + noise        complex [N, M]
    sine  = -Σ g_k √(T/2) sin Φ_k · x_k + noise

where g_k is tag k's channel [N], Φ_k its subcarrier's phase and x_k its ±1 symbols [M]. The paper
keeps the first line, and calls g √(T/2) cos Φ the compound channel ξ.
"""

import numpy as np

_ITERATIONS = 16
# Decisions are soft within this share of the rms output.
_SOFT_WITHIN = 0.67


def fit_channels(cosine: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares ξ [K, N] for known symbols [K, M], and the covariance [N, N] of the rest."""
    channels = np.linalg.lstsq(symbols.T, cosine.T, rcond=None)[0]
    rest = cosine - channels.T @ symbols
    return channels, rest @ rest.conj().T / (symbols.shape[1] - len(symbols) - 1)


def mrc(channels: np.ndarray) -> np.ndarray:
    """Maximum-ratio filters a [K, N] for the channels ξ [K, N]. A tag's output is aᴴ·cosine."""
    return channels


def zf(channels: np.ndarray) -> np.ndarray:
    """Zero-forcing filters a [K, N]: each aᴴ is a row of the pseudo-inverse of [ξ_1 ... ξ_K]."""
    return np.linalg.pinv(channels.T).conj()


def sinr(filters: np.ndarray, channels: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The paper's instantaneous SINR [K], for the filters and channels [K, N] of a cell's tags.

    `rest` [N, N] is the covariance of the noise and of the other cells' tags.
    """
    response = np.abs(filters.conj() @ channels.T) ** 2
    inside = (response * (1 - np.eye(len(channels)))).sum(axis=1)
    outside = np.einsum("ki,ij,kj->k", filters.conj(), rest, filters).real
    return response.diagonal() / (inside + outside)


def real_rows(cosine: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """All 4N real dimensions, [4N, M]. As its symbols are real, a tag takes up only one of them."""
    return np.concatenate([cosine.real, cosine.imag, sine.real, sine.imag])


def mmse_output(
    rows: np.ndarray, target: np.ndarray, cancelled: np.ndarray, loading: float
) -> np.ndarray:
    """The output [M] of the widely linear MMSE filter that is trained to give `target` [M].

    The filter also sees the symbols of the packets decoded so far, `cancelled` [packets, M], and so
    subtracts them. `loading` is added to the diagonal of the rows' covariance. Each symbol comes
    from a filter trained on all the others, so that a wrong decision cannot confirm itself.
    """
    inputs = np.concatenate([rows, cancelled])
    ridge = np.diag(np.where(np.arange(len(inputs)) < len(rows), loading, 0))
    hat = inputs.T @ np.linalg.solve(inputs @ inputs.T + ridge, inputs)
    return (hat @ target - hat.diagonal() * target) / (1 - hat.diagonal())


def best(rows: np.ndarray, known: np.ndarray, cancelled: np.ndarray, loading: float) -> np.ndarray:
    """One tag's ±1 symbols [M] by the idea of `best`, from its `known` first symbols.

    The filter is retrained on its own soft decisions. The kernels also follow each tag's clock,
    stop when the CRC passes, pool several cores, and can start with no known symbols.
    """
    target = np.zeros(rows.shape[1])
    for _ in range(_ITERATIONS):
        target[: len(known)] = known
        output = mmse_output(rows, target, cancelled, loading)
        target = np.clip(output / (_SOFT_WITHIN * np.sqrt(np.mean(output**2))), -1, 1)
    return np.concatenate([known, np.sign(target[len(known) :])])
