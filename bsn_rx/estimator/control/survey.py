"""Averages over recent frames: all that the default policy knows of the air."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsn_rx.estimator.roster import Roster
from bsn_rx.model.reports import FrameReport


@dataclass(frozen=True)
class Pairs:
    """How each tag's own core hears it and the tags around it. Tags are roster rows."""

    power: np.ndarray  # [tags] mean signal, summed over the antennas
    victims: np.ndarray  # [pairs]
    sources: np.ndarray  # [pairs]
    ratios: np.ndarray  # [pairs] the source's power over the victim's
    likeness: np.ndarray  # [pairs] mean squared cosine between their channel vectors


def measure_pairs(
    frames: Sequence[FrameReport],
    roster: Roster,
    homes: np.ndarray,
    antennas: np.ndarray,
    present: np.ndarray,
) -> Pairs:
    """`homes` and `present` are [tags].

    A tag that its core has not heard is taken to be of the cell's median strength and to come
    from no particular direction. Tags that are not `present` join no pair.
    """
    tags, cores, covariances = _mean_covariances(frames, roster)
    powers = np.einsum("pnn->p", covariances).real
    shapes = (covariances / powers[:, None, None]).reshape(len(tags), covariances.shape[1] ** 2)
    power, parts = np.ones(len(homes)), []
    bounds = np.searchsorted(cores, np.arange(len(antennas) + 1))
    for core, count in enumerate(antennas.tolist()):
        span = slice(bounds[core], bounds[core + 1])
        unheard = np.setdiff1d(np.flatnonzero(homes == core), tags[span])
        near = np.concatenate([tags[span], unheard])
        own = homes[near] == core
        levels = powers[span]
        peers = levels[own[: len(levels)]]
        typical = np.median(peers) if len(peers) else levels.max() if len(levels) else np.inf
        levels = np.concatenate([levels, np.full(len(unheard), typical)])
        power[near[own]] = levels[own]
        if typical == np.inf:
            levels[:] = 1.0
        likeness = np.full((own.sum(), len(near)), 1 / count)
        heard = shapes[span]
        likeness[: len(peers), : len(heard)] = (heard[own[: len(heard)]] @ heard.conj().T).real
        here = present[near]
        victim, source = np.nonzero(here[own, None] & here & (near[own, None] != near))
        ratios = levels[source] / levels[own][victim]
        parts.append((near[own][victim], near[source], ratios, likeness[victim, source].clip(0, 1)))
    return Pairs(power, *map(np.concatenate, zip(*parts, strict=True)))


def mean_noise(frames: Sequence[FrameReport], shape: tuple[int, int]) -> np.ndarray:
    """[cores, subchannels], NaN where a core never reported.

    Each entry's worst frame is left out, because one impulse is not an interferer.
    """
    noise = np.reshape([frame.noise for frame in frames], (-1, *shape))
    valid = np.isfinite(noise)
    noise, counts = np.sort(np.where(valid, noise, 0.0), axis=0), valid.sum(axis=0)
    trimmed = counts > 2
    total = noise[:-1].sum(axis=0) + noise[-1:].sum(axis=0) * ~trimmed
    return np.where(counts > 0, total / np.maximum(counts - trimmed, 1), np.nan)


def _mean_covariances(
    frames: Sequence[FrameReport], roster: Roster
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tag, core and E[g gᴴ] of every path heard, ordered by core.

    A path that is missing from a frame in which its tag was heard was too weak to measure, so it
    counts as zero. A frame counts for little if its noise drowns the core's typical tag, because
    the channel then measured is mostly the interferer's.
    """
    if not frames:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 1, 1))
    rows = [roster.rows(frame.tags.ids) for frame in frames]
    tags = np.concatenate([own[frame.paths.tags] for own, frame in zip(rows, frames, strict=True)])
    cores = np.concatenate([frame.paths.cores for frame in frames])
    channels = np.concatenate([frame.paths.channels for frame in frames])
    times = np.repeat(np.arange(len(frames)), [len(frame.paths.tags) for frame in frames])
    keys, path = np.unique(cores * len(roster) + tags, return_inverse=True)
    series = np.zeros((len(keys), len(frames), channels.shape[1]), np.complex128)
    series[path, times] = np.nan_to_num(channels, posinf=0, neginf=0)
    cores, tags = np.divmod(keys, max(len(roster), 1))
    noise = np.full(series.shape[:2], np.inf)
    for time, frame in enumerate(frames):
        heard_on = np.full(len(roster), -1)
        heard_on[rows[time]] = np.where(frame.tags.heard, frame.tags.subchannels, -1)
        heard = np.flatnonzero(heard_on[tags] >= 0)
        noise[heard, time] = frame.noise[cores[heard], heard_on[tags[heard]]]
    powers, typical = (abs(series) ** 2).sum(axis=2), np.ones((len(keys), 1))
    for core in np.unique(cores[powers.any(axis=1)]):
        levels = powers[cores == core]
        typical[cores == core] = np.median(levels[levels > 0])
    weights = np.nan_to_num(typical / (typical + noise))
    sound = (weights * powers).sum(axis=1) > 0
    series, weights = series[sound], weights[sound] / weights[sound].sum(axis=1, keepdims=True)
    covariances = (series * weights[..., None]).swapaxes(1, 2) @ series.conj()
    return tags[sound], cores[sound], covariances
