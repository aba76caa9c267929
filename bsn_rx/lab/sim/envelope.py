"""Tags' envelope detectors and timers: all that they know of the cores.

The detector is the Pico tag's, in hardware/tag/detector.cir: the power in decibels, a high-pass
filter, and a comparator that holds its output until a step the other way comes.
"""

import logging
from collections import deque
from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.jit import kernel
from bsn_rx.lab.sim.grid import Grid
from bsn_rx.model import downlink, keying
from bsn_rx.model.decibels import decibels, power_ratio

log = logging.getLogger(__name__)
_STEP_DB = 6.0
# A carrier this far over the floor fades below a step in a few percent of frames.
_FAINT_DB = 10.0
_CEILING_DBM = 0.0
# The circuit's 15 µs, at the symbol of 100 µs that its capacitors are chosen for.
_MEMORY_SYMBOLS = 0.15
# The firmware answers the end of any gap this long, even if the carrier was simply off.
_SYNC_SYMBOLS = 3
# Sampling spreads an edge over this many samples to each side, at most.
_REACH = 3


@dataclass(frozen=True, slots=True)
class Sync:
    time_s: float  # time zero
    gap_symbols: float
    message: downlink.Message | None


class EnvelopeDetectors:
    """`floor_dbm` is a detector's own noise, in which a weaker carrier's steps are lost."""

    def __init__(self, count: int, symbol_s: float, floor_dbm: float) -> None:
        self._symbol_s = symbol_s
        self._floor_w = power_ratio(floor_dbm - 30)
        self._earlier: np.ndarray | None = None
        self._gains = np.zeros(0)
        self._settled_db, self._high = np.zeros(count, np.float32), np.zeros(count, bool)
        self._fell_s = [-np.inf] * count
        longest = 4 * downlink.MAX_MESSAGE_BYTES + 1
        self._gap_ends: list[deque[float]] = [deque(maxlen=longest) for _ in range(count)]

    def hear(self, gains: np.ndarray, waves: np.ndarray, grid: Grid) -> list[Sync | None]:
        """For each detector, the last sync gap to end in these samples.

        The carriers are `gains` [detectors, waves] times `waves` [waves, samples], in √W.
        """
        syncs: list[Sync | None] = [None] * len(gains)
        for row, time_s, rising in zip(*self._edges(gains, waves, grid), strict=True):
            gap_symbols = (time_s - self._fell_s[row]) / self._symbol_s
            if not rising:
                self._fell_s[row] = time_s
            elif gap_symbols >= _SYNC_SYMBOLS:
                syncs[row] = Sync(time_s, gap_symbols, self._message(self._gap_ends[row]))
            else:
                self._gap_ends[row].append(time_s / self._symbol_s)
        return syncs

    def _edges(
        self, gains: np.ndarray, waves: np.ndarray, grid: Grid
    ) -> tuple[list[int], list[float], list[bool]]:
        """Each edge's detector, time and direction, in order. The last samples wait their turn."""
        kept = _near_changes(waves)
        amplitudes = abs(gains @ waves[:, kept].astype(np.complex64))
        if self._earlier is None:
            self._earlier = np.repeat(amplitudes[:, :1], 2 * _REACH, axis=1)
            self._settled_db = self._decibels(amplitudes[:, 0])
            self._high = self._settled_db > self._decibels(np.zeros(1)) + _STEP_DB
        else:
            # What is left of the carrier in a gap's first sample came before the gains changed.
            amplitudes[:, 0] = abs(self._gains @ waves[:, 0])
        self._gains = gains
        amplitudes = np.hstack([self._earlier, amplitudes])
        self._earlier = amplitudes[:, -2 * _REACH :]
        samples = np.concatenate([np.arange(-2 * _REACH, 0), kept])[_REACH:]
        held = np.diff(samples)[: len(kept)]
        decays = np.exp(-held / (_MEMORY_SYMBOLS * self._symbol_s * grid.rate_hz))
        levels_db = self._decibels(amplitudes[:, _REACH:-_REACH])
        flips = _compare(levels_db, decays.astype(np.float32), self._settled_db, self._high)

        rows, at = np.divmod(np.flatnonzero(flips), len(kept))
        # A sample holds the mean over its time, so the area under an edge tells when it came.
        around = amplitudes[rows[:, None], at[:, None] + np.arange(2 * _REACH + 1)].astype(float)
        change = around[:, -1] - around[:, 0]
        after = (around - around[:, :1]).sum(1) / np.where(change, change, np.inf)
        offsets = np.clip(_REACH + 0.5 - after, -1, _REACH)
        times_s = (grid.first + samples[at] + offsets) / grid.rate_hz
        return rows.tolist(), times_s.tolist(), (flips[rows, at] > 0).tolist()

    def _decibels(self, amplitudes: np.ndarray) -> np.ndarray:
        dbm = decibels(amplitudes.astype(np.float32) ** 2 + self._floor_w, -360) + 30
        return np.minimum(dbm, _CEILING_DBM)

    @staticmethod
    def _message(gap_ends: deque[float]) -> downlink.Message | None:
        if not gap_ends:
            return None
        ends = np.array(gap_ends)
        gap_ends.clear()
        return downlink.decode(keying.read_intervals(ends)) if len(ends) > 1 else None


def warn_of_faint_carriers(lit_w: np.ndarray, floor_dbm: float) -> None:
    """`lit_w` is the mean carrier power at each tag."""
    if faint := int((lit_w < power_ratio(floor_dbm + _FAINT_DB - 30)).sum()):
        log.warning(
            "%d of %d tags get under %g dBm of carrier, so their detectors will miss some or all "
            "sync gaps: raise the cores' `power_dbm`, or lower `detector_floor_dbm` in "
            "[simulation] for a keener detector than the Pico tag's",
            faint,
            len(lit_w),
            floor_dbm + _FAINT_DB,
        )


def _near_changes(waves: np.ndarray) -> np.ndarray:
    """The samples worth working out. A keyed carrier is steady for nearly all of a slot."""
    changes = np.concatenate([[True], (waves[:, 1:] != waves[:, :-1]).any(0)])
    changes[-1] = True
    near = np.convolve(changes, np.ones(4 * _REACH + 1, bool))
    return np.flatnonzero(near[2 * _REACH : -2 * _REACH])


@kernel
def _compare(
    levels_db: np.ndarray, decays: np.ndarray, settled_db: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """+1 where a comparator rises and -1 where it falls. The last two arguments are its state."""
    flips = np.zeros(levels_db.shape, np.int8)
    for row in range(len(levels_db)):
        for at in range(len(decays)):
            step_db = levels_db[row, at] - settled_db[row]
            if step_db < -_STEP_DB if high[row] else step_db > _STEP_DB:
                flips[row, at] = -1 if high[row] else 1
                high[row] = not high[row]
            settled_db[row] = levels_db[row, at] - step_db * decays[at]
    return flips
