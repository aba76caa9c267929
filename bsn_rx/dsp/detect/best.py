"""The default detector: decode what can be decoded, cancel it at every core, and go round again."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.detect import cancel, check, extract, history, pool, search, sweep
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.crowding import Crowding
from bsn_rx.dsp.detect.neighbours import Neighbours
from bsn_rx.dsp.detect.scene import DECODED, Hints, Scene, Tags, empty_tags, first_tags
from bsn_rx.dsp.detect.search import Search, Steps
from bsn_rx.dsp.detect.sweep import Passes, Workspace
from bsn_rx.dsp.jit import kernel
from bsn_rx.dsp.simd import aligned_zeros
from bsn_rx.model import packet
from bsn_rx.model.detection import Detection, Expected
from bsn_rx.model.link import Link
from bsn_rx.model.reports import Paths

# For the tags expected. Loading, ridge and method: see `Passes`.
_PASSES = [
    (0.01, 1.0, sweep.FIRST),
    (0.01, 1.0, sweep.POOLED),
    (0.003, 0.1, sweep.COMMON_ICI),
    (0.035, 0.1, sweep.POOLED),
    (0.03, 0.1, sweep.PLAIN),
    (0.001, 0.0, sweep.SOFT),
    (0.003, 0.02, sweep.EACH_ICI),
]
# For the others. Loading, start and tries: see `Steps`.
_STEPS = [(0.01, search.MISSING_TAGS, 2), (0.01, search.TRAINING_ROWS, 2)]
# A sleeping tag's packet gets no second chance. Little loading suits an interferer, and much suits
# a crowd or a packet near the noise.
_SLEEPERS_STEPS = [(loading, search.ONE_SYMBOL, 3) for loading in (0.03, 0.0005, 0.15)]
_MOST_SEARCHES = 12
# Every subchannel is searched once in this many frames, whether or not it looks occupied.
_SEARCH_EVERY = 8
_RANK_EVERY = 16
# On average, at each core and subchannel. No filter separates more.
_MOST_FOUND = 16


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

    def __init__(self, link: Link, antennas: list[int], sleepers: bool = False) -> None:
        """With `sleepers`, every frame is searched in full for tags that are not expected."""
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
        basis, residual = aligned_zeros(waves, symbols), aligned_zeros(2 * rows, symbols)
        trial = Fit(basis, aligned_zeros(symbols), residual, 0, 0)
        spare = np.zeros((2, rows + waves), np.complex64)
        nearby = np.zeros(pool.MOST_CANCELLED, np.int64)
        work = extract.new_filter(pool.most_rows(max(antennas)), symbols)
        self._space = Workspace(passes, trial, spare, nearby, work)
        steps = _STEPS + _SLEEPERS_STEPS * sleepers
        self._steps = Steps(*map(np.array, zip(*steps, strict=True)))
        self._ascending = np.argsort(link.subcarriers)
        self._make_room(0)
        self._history = history.empty_history(0, cores)
        turn = np.arange(cores * link.subchannels).reshape(cores, -1) % _SEARCH_EVERY
        certain = sleepers | (turn == np.arange(_SEARCH_EVERY)[:, None, None])
        self._due = np.where(certain, search.CERTAINLY, search.IF_IT_STANDS_OUT)

    def detect(
        self, vectors: list[np.ndarray | None], expected: Expected, hints: Hints
    ) -> tuple[Detection, Air]:
        """`vectors` has an entry for each core; None if it did not report.

        The answers hold the tags expected, then any others that were found.
        """
        scene, fits, space = self._scene, self._fits, self._space
        self._begin(vectors, expected)
        due = self._due[self._frames % _SEARCH_EVERY] if self._frames else self._due.max(axis=0)
        self._frames += 1
        plan = self._plan(hints, due.copy())
        tags, room, unheard = self._expected, self._room, self._history.unheard
        count = len(tags.ids)
        sweep.decode(scene, room, count, fits, space, unheard)
        for _ in range(_MOST_SEARCHES):
            count, finds = search.search(scene, room, count, fits, space.filter, plan)
            if not (finds and sweep.decode(scene, room, count, fits, space, unheard)):
                break
        if self._partners > 1:
            self._crowding.update(tags)
        return self._conclude(tags if count == len(tags.ids) else first_tags(self._room, count))

    def _plan(self, hints: Hints, due: np.ndarray) -> Search:
        most, link = len(self._room.ids) + len(hints.core), self._link
        starts = np.empty((most, link.known_symbols), np.float32)
        scores = np.empty(most + link.training_length)
        return Search(self._steps, hints, due, self._ascending, np.empty_like(due), starts, scores)

    def _make_room(self, expected: int) -> None:
        """Rows for the tags expected, and for as many more as could be cancelled."""
        cores, subchannels, waves = self._fits.members.shape
        rows = expected + cores * subchannels * min(waves, _MOST_FOUND)
        self._room = empty_tags(rows, self._link, self._partners, len(_PASSES))
        self._expected = first_tags(self._room, expected)

    def _expect(self, ids: np.ndarray) -> None:
        """Start on another set of tags, and keep what is known of those that stay."""
        before, past = self._expected, self._history
        _, new, old = np.intersect1d(ids, before.ids, return_indices=True)
        self._make_room(len(ids))
        tags, self._history = self._expected, history.empty_history(len(ids), len(self._scales))
        tags.ids[:], tags.partners[:] = ids, -1
        tags.clock[new], tags.clock_variance[new] = before.clock[old], before.clock_variance[old]
        for column, known in zip(self._history, past, strict=True):
            column[new] = known[old]

    def _begin(self, vectors: list[np.ndarray | None], expected: Expected) -> None:
        scene, fits = self._scene, self._fits
        for core, heard in enumerate(vectors):
            scene.rows[core] = 0 if heard is None else 4 * heard.shape[2]
            if heard is not None:
                self._scales[core] = _to_real_rows(heard, scene.z[core])
        fits.counts[:], fits.offered[:], fits.leverage[:], fits.residual[:] = 0, 0, 0, scene.z
        self._neighbours.update(vectors)
        if expected.ids.tobytes() != self._expected.ids.tobytes():
            self._expect(expected.ids)
        tags = self._expected
        tags.core[:], tags.subchannel[:] = expected.cores, expected.subchannels
        tags.known[:], tags.tried[:] = expected.known, -1
        early = self._frames < _RANK_EVERY
        if early or self._frames % _RANK_EVERY == 0 or (tags.partners[:, 0] != tags.core).any():
            history.rank(self._history, tags, scene.neighbours)
        history.recall(self._history, tags, self._scales)

    def _conclude(self, tags: Tags) -> tuple[Detection, Air]:
        ids, scene = tags.ids.copy(), self._scene
        good, bodies = check.read_bodies(tags.symbols, ids, scene.columns)
        # Tags not decoded may still hold the symbols of an earlier frame.
        good &= tags.state == DECODED
        # A tag may have answered with another training row than expected.
        tags.known[good] = tags.symbols[good, : tags.known.shape[1]]
        paths = _paths(self._fits, scene.rows, tags.subchannel, self._scales)
        history.learn(self._history, self._expected, bodies, *paths)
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
