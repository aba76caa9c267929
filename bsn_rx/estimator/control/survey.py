"""Averages over recent frames: all that the default policy knows of the air."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsn_rx.model.reports import Paths, TagFrame


class Measured(NamedTuple):
    """The part of a frame's report that plans are made from."""

    tags: TagFrame
    paths: Paths
    noise: np.ndarray


@dataclass(frozen=True)
class Pairs:
    """How each tag's own core hears it and the tags around it. Tags are rows of the survey."""

    power: np.ndarray  # [tags] mean signal, summed over the antennas
    victims: np.ndarray  # [pairs]
    sources: np.ndarray  # [pairs]
    ratios: np.ndarray  # [pairs] the source's power over the victim's
    likeness: np.ndarray  # [pairs] mean squared cosine between their channel vectors


class Survey:
    """What `frames` show of the tags in `ids`. Other tags, since forgotten, are left out."""

    def __init__(
        self, frames: Sequence[Measured], ids: np.ndarray, antennas: np.ndarray, subchannels: int
    ) -> None:
        self._antennas = antennas
        self.noise = np.reshape([each.noise for each in frames], (-1, len(antennas), subchannels))
        # Tags that are not in `ids` land in a spare last column.
        row_of = np.full(1 << 16, len(ids))
        row_of[ids] = np.arange(len(ids))
        rows = [row_of[frame.tags.ids] for frame in frames]
        table = np.zeros((4, len(frames), len(ids) + 1), int)
        for time, (tags, _, _) in enumerate(frames):
            lost = tags.listened & ~tags.delivered
            table[:, time, rows[time]] = tags.subchannels, tags.listened, lost, tags.heard
        # Each is [frames, tags].
        self._subchannels, self._listened, self._lost, self._heard = table[..., :-1]
        self._sum_paths(frames, rows, len(ids))

    def packets(self, frames: int) -> tuple[np.ndarray, np.ndarray]:
        """Those sent and those lost in the last `frames`, each [tags, subchannels]."""
        on = self._subchannels[-frames:, :, None] == np.arange(self.noise.shape[2])
        sent, lost = (each[-frames:, :, None] * on for each in (self._listened, self._lost))
        return sent.sum(axis=0), lost.sum(axis=0)

    def pairs(self, homes: np.ndarray, present: np.ndarray, half: int | None = None) -> Pairs:
        """From all the frames, or from their `half` 0 or 1. `homes` and `present` are [tags].

        A tag that its core has not heard is taken to be of the cell's median strength and to come
        from no particular direction. Tags that are not `present` join no pair.
        """
        halves = [0, 1] if half is None or len(self.noise) < 2 else [half]
        sums, weights = self._sums[halves].sum(axis=0), self._weights[halves].sum(axis=0)
        traces = np.einsum("pnn->p", sums).real
        sound = traces > 0
        tags, powers = self._tags[sound], traces[sound] / weights[sound]
        shapes = (sums[sound] / traces[sound, None, None]).reshape(len(tags), sums.shape[1] ** 2)
        power, parts = np.ones(len(homes)), []
        bounds = np.searchsorted(self._cores[sound], np.arange(len(self._antennas) + 1))
        for core, count in enumerate(self._antennas.tolist()):
            span = slice(bounds[core], bounds[core + 1])
            unheard = homes == core
            unheard[tags[span]] = False
            near = np.concatenate([tags[span], np.flatnonzero(unheard)])
            own = homes[near] == core
            levels = powers[span]
            peers = levels[own[: len(levels)]]
            typical = np.median(peers) if len(peers) else levels.max() if len(levels) else np.inf
            levels = np.concatenate([levels, np.full(unheard.sum(), typical)])
            power[near[own]] = levels[own]
            if typical == np.inf:
                levels[:] = 1.0
            likeness = np.full((own.sum(), len(near)), 1 / count)
            heard = shapes[span]
            likeness[: len(peers), : len(heard)] = (heard[own[: len(heard)]] @ heard.conj().T).real
            here = present[near]
            victim, source = np.nonzero(here[own, None] & here & (near[own, None] != near))
            ratios, alike = levels[source] / levels[own][victim], likeness[victim, source]
            parts.append((near[own][victim], near[source], ratios, alike.clip(0, 1)))
        return Pairs(power, *map(np.concatenate, zip(*parts, strict=True)))

    def _sum_paths(self, frames: Sequence[Measured], rows: list[np.ndarray], count: int) -> None:
        """For every path heard, ordered by core: the weighted sum of g gᴴ over each half.

        A path that is missing from a frame in which its tag was heard was too weak to measure, so
        it counts as zero. A frame counts for little if its noise drowns the core's typical tag,
        because the channel then measured is mostly the interferer's.
        """
        keys = [
            frame.paths.cores * (count + 1) + own[frame.paths.tags]
            for own, frame in zip(rows, frames, strict=True)
        ]
        found = np.zeros((len(self._antennas), count + 1), bool)
        for each in keys:
            found.put(each, True)
        found[:, -1] = False
        self._cores, self._tags = cores, tags = np.nonzero(found)
        path_of = np.full(found.size, len(tags), np.int32)
        path_of[found.ravel()] = np.arange(len(tags))
        series = np.zeros((len(tags) + 1, len(frames), self._antennas.max()), np.complex128)
        for time, frame in enumerate(frames):
            channels = frame.paths.channels
            series[path_of[keys[time]], time] = np.where(np.isfinite(channels), channels, 0)
        series = series[:-1]

        parts = series.view(np.float64)
        powers, typical = np.einsum("pfn,pfn->pf", parts, parts), np.ones((len(tags), 1))
        for core in np.unique(cores[powers.any(axis=1)]):
            levels = powers[cores == core]
            typical[cores == core] = np.median(levels[levels > 0])
        noise = self.noise[np.arange(len(frames)), cores[:, None], self._subchannels.T[tags]]
        weights = np.nan_to_num(typical / (typical + noise)) * self._heard.T[tags]
        weighted, conjugate = (series * weights[..., None]).swapaxes(1, 2), series.conj()
        halves = slice(len(frames) // 2), slice(len(frames) // 2, None)
        self._sums = np.array([weighted[..., half] @ conjugate[:, half] for half in halves])
        self._weights = np.array([weights[:, half].sum(axis=1) for half in halves])


def mean_noise(noise: np.ndarray) -> np.ndarray:
    """Over the frames of [frames, cores, subchannels]; NaN where a core never reported.

    Each entry's worst frame is left out, because one impulse is not an interferer.
    """
    valid = np.isfinite(noise)
    noise, counts = np.sort(np.where(valid, noise, 0.0), axis=0), valid.sum(axis=0)
    trimmed = counts > 2
    total = noise[:-1].sum(axis=0) + noise[-1:].sum(axis=0) * ~trimmed
    return np.where(counts > 0, total / np.maximum(counts - trimmed, 1), np.nan)
