"""The default detector: decode what can be decoded, cancel it at every core, and go round again."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.detect import cancel, check, extract, history, pool, search, sweep
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.crowding import Crowding
from bsn_rx.dsp.detect.history import History
from bsn_rx.dsp.detect.neighbours import Neighbours
from bsn_rx.dsp.detect.scene import DECODED, Hints, Scene, Tags, empty_tags
from bsn_rx.dsp.detect.sweep import Effort, Passes
from bsn_rx.dsp.jit import kernel
from bsn_rx.dsp.simd import aligned_zeros
from bsn_rx.model import packet
from bsn_rx.model.detection import Detection, Expected
from bsn_rx.model.link import Link
from bsn_rx.model.reports import Paths

# Floor, ridge and method: see `Passes`.
_PASSES = [
    (0.01, 1.0, sweep.HASTY),
    (0.01, 1.0, sweep.POOLED),
    (0.003, 0.1, sweep.COMMON_SPILL),
    (0.035, 0.1, sweep.POOLED),
    (0.03, 0.1, sweep.PLAIN),
    (0.001, 0.0, sweep.TENTATIVE_PACKETS),
    (0.003, 0.02, sweep.EACH_SPILL),
]
_MOST_SEARCHES = 12
# Every subchannel is searched once in this many frames, whether or not it looks occupied.
_SEARCH_EVERY = 8
_RANK_EVERY = 16
_FOUND_FIELDS = (
    "subchannel",
    "clock",
    "clock_variance",
    "state",
    "sinr",
    "decoder",
    "symbols",
    "output",
)


@dataclass(frozen=True, slots=True)
class Air:
    """What `best` found out about a frame besides its packets, for the same tags."""

    tags: Expected  # corrected to where each packet was really heard
    heard: np.ndarray  # bool
    symbols: np.ndarray  # float32 [tags, symbols]; past the address, zero unless heard
    clock_errors: np.ndarray  # fractions
    paths: Paths


class Best:
    """Widely linear MMSE with successive cancellation, over each core and its neighbours."""

    def __init__(self, link: Link, antennas: list[int]) -> None:
        cores, rows, symbols = len(antennas), 4 * max(antennas), link.packet_symbols
        passes = Passes(*map(np.array, zip(*_PASSES, strict=True)))
        self._link, self._frames = link, 0
        self._partners = min(cores, pool.CORES)
        self._neighbours, self._crowding = Neighbours(cores), Crowding(cores)
        self._scales = np.ones(cores)
        harmonics = np.eye(link.subchannels, dtype=np.int64)
        for source, harmonic, target in link.harmonic_collisions():
            harmonics[source, target] = harmonic
        self._scene = Scene(
            z=aligned_zeros(cores, link.subchannels, rows, symbols),
            rows=np.zeros(cores, np.int64),
            neighbours=self._neighbours.table,
            crowded=self._crowding.crowded,
            cycles=np.array(link.subcarriers),
            harmonics=harmonics,
            hadamard=packet.training_rows(link.training_length).copy(),
            columns=check.syndrome_columns(link.payload_bytes),
            first=np.zeros((cores, link.subchannels), np.int64),
        )
        self._fits = cancel.new_fits(cores, link.subchannels, rows, symbols)
        waves = self._fits.basis.shape[2]
        trial = Fit(
            aligned_zeros(waves, symbols), aligned_zeros(symbols), aligned_zeros(2 * rows, symbols)
        )
        spare = np.zeros((2, rows + waves), np.complex64)
        nearby = np.zeros(pool.MOST_CANCELLED, np.int64)
        work = extract.new_filter(pool.most_rows(max(antennas)), symbols)
        self._effort = Effort(passes, trial, spare, nearby, work)
        self._tags, self._history = self._empty(0), history.empty_history(0, cores)
        self._found = self._empty(cores * link.subchannels)
        self._found_ids = np.zeros(cores * link.subchannels, np.int64)
        turn = np.arange(cores * link.subchannels).reshape(cores, -1) % _SEARCH_EVERY
        self._due = 1 + (turn == np.arange(_SEARCH_EVERY)[:, None, None])

    def detect(
        self, vectors: list[np.ndarray | None], expected: Expected, hints: Hints
    ) -> tuple[Detection, Air]:
        """`vectors` has an entry for each core; None if it did not report."""
        scene, fits, ids = self._scene, self._fits, expected.ids
        self._begin(vectors, expected)
        due = self._due[self._frames % _SEARCH_EVERY] if self._frames else self._due.max(axis=0)
        self._frames += 1
        for searches_left in reversed(range(_MOST_SEARCHES)):
            tags, work = self._tags, self._effort.work
            sweep.decode(scene, tags, fits, self._effort, self._history.unheard)
            finds = search.search(scene, tags, fits, work, hints, due, self._found, self._found_ids)
            due = np.zeros_like(due)
            ids = self._adopt(finds, ids, due)
            if not due.any():
                break
            # The last round only cancels what has been found.
            due *= searches_left > 1
        if self._partners > 1:
            self._crowding.update(self._tags)
        return self._conclude(ids)

    def _empty(self, count: int) -> Tags:
        return empty_tags(count, self._link, self._partners, len(_PASSES))

    def _add_tags(self, count: int) -> None:
        tags, past = self._empty(count), history.empty_history(count, len(self._scales))
        tags.order[:] += len(self._tags.order)
        self._tags = Tags(*map(np.concatenate, zip(self._tags, tags, strict=True)))
        self._history = History(*map(np.concatenate, zip(self._history, past, strict=True)))

    def _begin(self, vectors: list[np.ndarray | None], expected: Expected) -> None:
        scene, fits = self._scene, self._fits
        for core, heard in enumerate(vectors):
            scene.rows[core] = 0 if heard is None else 4 * heard.shape[2]
            if heard is not None:
                self._scales[core] = _to_real_rows(heard, scene.z[core])
        fits.counts[:], fits.offered[:], fits.leverage[:], fits.residual[:] = 0, 0, 0, scene.z
        self._neighbours.update(vectors)
        if len(expected.ids) > len(self._tags.core):
            self._add_tags(len(expected.ids) - len(self._tags.core))
        tags = self._tags
        tags.core[:], tags.subchannel[:] = expected.cores, expected.subchannels
        tags.known[:], tags.tried[:] = expected.known, -1
        early = self._frames < _RANK_EVERY
        if early or self._frames % _RANK_EVERY == 0 or (tags.partners[:, 0] != tags.core).any():
            history.rank(self._history, tags, scene.neighbours)
        history.recall(self._history, tags, self._scales)

    def _adopt(self, finds: int, ids: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Take in the packets found by searching, and mark the places that they change."""
        found, harmonics = self._found, self._scene.harmonics
        for find, tag in enumerate(self._found_ids[:finds].tolist()):
            if tag not in ids:
                ids = np.append(ids, tag)
                self._add_tags(1)
                self._tags.core[-1], self._tags.partners[-1] = found.decoder[find], -1
            tags, row = self._tags, int(np.argmax(ids == tag))
            was, now = tags.subchannel[row], found.subchannel[find]
            if tags.state[row] == DECODED and harmonics[now, was] < 3:
                # Heard again, by another core or at a harmonic. Only its fundamental would be news.
                continue
            for name in _FOUND_FIELDS:
                getattr(tags, name)[row] = getattr(found, name)[find]
            tags.waves[2 * row : 2 * row + 2] = found.waves[2 * find : 2 * find + 2]
            tags.known[row] = tags.symbols[row, : self._link.known_symbols]
            hearing = (self._scene.neighbours == found.decoder[find]).any(axis=1)
            due[np.ix_(hearing, harmonics[now] > 0)] = 2
        return ids

    def _conclude(self, ids: np.ndarray) -> tuple[Detection, Air]:
        tags, scene = self._tags, self._scene
        good, bodies = check.read_bodies(tags.symbols, ids, scene.columns)
        # Tags not decoded may still hold the symbols of an earlier frame.
        good &= tags.state == DECODED
        # A tag may have answered with another training row than expected.
        tags.known[good] = tags.symbols[good, : tags.known.shape[1]]
        paths = _paths(self._fits, scene.rows, tags.subchannel, self._scales)
        history.learn(self._history, tags, bodies, *paths)
        sent = tags.symbols * good[:, None]
        sent[:, : tags.known.shape[1]] = tags.known
        placed = Expected(ids, tags.core.copy(), tags.subchannel.copy(), tags.known.copy())
        return (
            Detection(good, bodies, tags.decoder.copy(), tags.sinr.copy(), tags.output.copy()),
            Air(placed, good, sent, tags.clock.copy(), Paths(*paths)),
        )


@kernel
def _paths(
    fits: Fits, rows: np.ndarray, subchannels: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Paths`, for every packet cancelled at its fundamental."""
    antennas, most = fits.residual.shape[2] // 4, fits.members.size
    tags, cores = np.empty(most, np.int64), np.empty(most, np.int64)
    channels = np.empty((most, antennas), np.complex64)
    fitted, count = np.empty((fits.members.shape[2], antennas), np.complex64), 0
    spare = np.empty((len(fitted), 2 * antennas), np.complex64)
    for core in range(len(rows)):
        for subchannel in range(fits.counts.shape[1]):
            cancel.channels(fits, core, subchannel, rows[core], spare, fitted)
            for member in range(fits.counts[core, subchannel]):
                tag = fits.members[core, subchannel, member]
                if tag >= 0 and subchannels[tag] == subchannel:
                    tags[count], cores[count] = tag, core
                    for a in range(antennas):
                        there = a < rows[core] // 4
                        channels[count, a] = fitted[member, a] * scales[core] if there else 0
                    count += 1
    return tags[:count], cores[:count], channels[:count]


@kernel
def _to_real_rows(vectors: np.ndarray, z: np.ndarray) -> float:
    """Fill one core's `z` with cos - j·sin, scaled to suit float32. Returns the scale removed."""
    subchannels, _, antennas, symbols = vectors.shape
    size, some = 0.0, vectors.ravel()[::7]
    for value in some:
        size += abs(value.real) + abs(value.imag)
    scale = max(size / len(some), 1e-30)
    for c in range(subchannels):
        for antenna in range(antennas):
            for part in range(2):
                factor = np.float32((1 - 2 * part) / scale)
                for n in range(symbols):
                    z[c, 4 * antenna + part, n] = vectors[c, part, antenna, n].real * factor
                    z[c, 4 * antenna + 2 + part, n] = vectors[c, part, antenna, n].imag * factor
    return scale
