"""The default detector: decode what can be decoded, cancel it at every core, and go round again."""

from concurrent.futures import Future

import numpy as np

from bsn_rx.dsp.crew import Crew
from bsn_rx.dsp.detect import board, cancel, check, history, rounds, search, sweep
from bsn_rx.dsp.detect.crowding import Crowding
from bsn_rx.dsp.detect.findings import Air, findings
from bsn_rx.dsp.detect.intake import Intake, Loaded
from bsn_rx.dsp.detect.neighbours import Neighbours
from bsn_rx.dsp.detect.scene import Hints, Scene, empty_tags, first_tags
from bsn_rx.dsp.detect.search import Search, Steps
from bsn_rx.dsp.detect.sweep import Passes, Workspace
from bsn_rx.model import packet
from bsn_rx.model.detection import Detection, Expected
from bsn_rx.model.link import Link

# For the tags expected. Loading, ridge and method: see `Passes`.
_PASSES = [
    (0.01, 1.0, sweep.FIRST),
    (0.01, 1.0, sweep.POOLED),
    (0.003, 0.1, sweep.COMMON_ICI),
    (0.025, 1.0, sweep.WIDE),
    (0.03, 0.1, sweep.PLAIN),
    (0.001, 0.0, sweep.SOFT),
    (0.003, 0.02, sweep.EACH_ICI),
]
# A lone core has nothing to widen, and trains for longer instead.
_LONE_PASSES = [(0.035, 0.1, sweep.POOLED) if each[2] == sweep.WIDE else each for each in _PASSES]
# For the others. Loading, start and tries: see `Steps`.
_STEPS = [(0.01, search.MISSING_TAGS, 2), (0.01, search.TRAINING_ROWS, 2)]
# A sleeping tag's packet gets no second chance. Little loading suits an interferer, and much suits
# a crowd or a packet near the noise.
_SLEEPERS_STEPS = [(loading, search.ONE_SYMBOL, 3) for loading in (0.03, 0.0005, 0.15)]
# Every subchannel is searched once in this many frames, whether or not it looks occupied.
_SEARCH_EVERY = 8
_RANK_EVERY = 16
# On average, at each core and subchannel. No filter separates more.
_MOST_FOUND = 16


class Best:
    """Widely linear MMSE with successive cancellation, over each core and its neighbours."""

    def __init__(
        self, link: Link, antennas: list[int], sleepers: bool = False, threads: int = 1
    ) -> None:
        """With `sleepers`, every frame is searched in full for tags that are not expected.

        The results do not depend on the number of `threads`.
        """
        cores, rows, symbols = len(antennas), 4 * max(antennas), link.packet_symbols
        places = cores, link.subchannels
        self._link, self._frames = link, 0
        self._neighbours, self._crowding = Neighbours(cores), Crowding(cores)
        self.load = Intake(*places, rows, symbols).load
        self._loaded = self.load([None] * cores)
        harmonics = np.eye(link.subchannels, dtype=np.int64)
        for source, harmonic, target in link.harmonic_collisions():
            harmonics[source, target] = harmonic
        self._scene = Scene(
            z=self._loaded.z,
            rows=self._loaded.rows,
            neighbours=self._neighbours.table,
            region=self._neighbours.region,
            coupled=self._neighbours.coupled,
            turns=self._neighbours.turns,
            crowded=self._crowding.crowded,
            cycles=np.array(link.subcarriers),
            harmonics=harmonics,
            hadamard=packet.training_rows(link.training_length).copy(),
            columns=check.syndrome_columns(link.payload_bytes),
            first=np.zeros(places, np.int64),
        )
        self._fits = cancel.new_fits(*places, rows, symbols)
        self._passes = Passes(
            *map(np.array, zip(*(_PASSES if cores > 1 else _LONE_PASSES), strict=True))
        )
        steps = _STEPS + _SLEEPERS_STEPS * sleepers
        self._steps = Steps(*map(np.array, zip(*steps, strict=True)))
        self._ascending, self._reached = np.argsort(link.subcarriers), np.zeros(places, np.int64)
        turn = np.arange(cores * link.subchannels).reshape(places) % _SEARCH_EVERY
        self._certain = sleepers | (turn == np.arange(_SEARCH_EVERY)[:, None, None])
        self._make_room(0)
        self._history = history.empty_history(0, cores)
        # A lone cell's frame is over before a second thread could be woken.
        self._crew = Crew(min(threads, cores))
        self._board, self._in_use = board.new_board(cores * link.subchannels), np.zeros(1, np.int64)
        self._spaces: list[Workspace] = []
        self._helpers: list[Future[None]] = []

    def detect(
        self, vectors: list[np.ndarray | None], expected: Expected, hints: Hints
    ) -> tuple[Detection, Air]:
        """`vectors` has an entry for each core; None if it did not report.

        The answers hold the tags expected, then any others that were found. The three steps may
        also be called one by one, with the next frame's `load` before this one's `finish`.
        """
        self.start(self.load(vectors), expected, hints)
        return self.finish()

    def start(self, loaded: Loaded, expected: Expected, hints: Hints) -> None:
        """From here until `finish`, the other threads decode while the caller does other work."""
        for helper in self._helpers:
            helper.result()
        self._loaded, self._scene = loaded, self._scene._replace(z=loaded.z, rows=loaded.rows)
        self._place(expected)
        certain = self._certain[self._frames % _SEARCH_EVERY] | (not self._frames)
        plan = Search(self._steps, hints, certain, self._ascending, self._reached)
        self._frame = frame = rounds.Frame(
            *(self._scene, self._room, self._fits, self._passes, plan),
            *(self._history.unheard, self._board, self._in_use),
        )
        starts = len(self._room.ids) + len(hints.core)
        if not self._spaces or len(self._spaces[0].starts) < starts:
            sizes = self._fits, starts, self._link.known_symbols
            self._spaces = [sweep.new_workspace(*sizes) for _ in range(self._crew.size)]
        board.reopen(self._board)
        # The first call may have to compile, which only the calling thread can be stopped in.
        if self._frames:
            self._helpers = self._crew.start(lambda at: rounds.work_on(frame, self._spaces[at]))
        self._frames += 1

    def finish(self) -> tuple[Detection, Air]:
        scales = self._loaded.scales
        rounds.work_on(self._frame, self._spaces[0])
        detection, air = findings(self._scene, self._room, self._in_use[0], self._fits, scales)
        paths = air.paths.tags, air.paths.cores, air.paths.channels
        history.learn(self._history, self._expected, detection.bodies, *paths)
        if len(scales) > 1:
            self._crowding.update(self._expected)
        return detection, air

    def _make_room(self, expected: int) -> None:
        """Rows for the tags expected, for as many more as could be cancelled, and spare ones."""
        cores, subchannels, waves = self._fits.members.shape
        rows = expected + cores * subchannels * (min(waves, _MOST_FOUND) + 1)
        self._room = empty_tags(rows, self._link, self._neighbours.table.shape[1], len(_PASSES))
        self._expected = first_tags(self._room, expected)

    def _expect(self, ids: np.ndarray) -> None:
        """Start on another set of tags, and keep what is known of those that stay."""
        before, past = self._expected, self._history
        _, new, old = np.intersect1d(ids, before.ids, return_indices=True)
        self._make_room(len(ids))
        tags, self._history = self._expected, history.empty_history(len(ids), len(self._scene.rows))
        tags.ids[:], tags.partners[:] = ids, -1
        tags.clock[new], tags.clock_variance[new] = before.clock[old], before.clock_variance[old]
        for column, known in zip(self._history, past, strict=True):
            column[new] = known[old]

    def _place(self, expected: Expected) -> None:
        self._fits.offered.fill(cancel.UNTOUCHED)
        rank = self._neighbours.update(self._loaded.vectors)
        rank |= self._frames < _RANK_EVERY or self._frames % _RANK_EVERY == 0
        if expected.ids.tobytes() != self._expected.ids.tobytes():
            self._expect(expected.ids)
        tags = self._expected
        tags.core[:], tags.subchannel[:] = expected.cores, expected.subchannels
        tags.known[:], tags.tried[:] = expected.known, -1
        if rank or tags.partners[:, 0].tobytes() != tags.core.tobytes():
            history.rank(self._history, tags, self._scene.neighbours)
        history.recall(self._history, tags, self._loaded.scales)
