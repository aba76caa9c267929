"""Frame sync: cuts a stream of samples into frames, alike however the stream is chunked."""

import logging
import math
from collections import deque

import numpy as np

from bsn_rx.dsp.frontend import gaps, masked
from bsn_rx.dsp.frontend.backlog import Backlog
from bsn_rx.dsp.frontend.blocksums import block_sums, check_window
from bsn_rx.dsp.frontend.tape import Tape
from bsn_rx.dsp.frontend.window import MAX_WINDOW_VALUES, Window
from bsn_rx.dsp.simd import lanes_of
from bsn_rx.model import downlink, keying
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS, TAIL_SYMBOLS, Link
from bsn_rx.model.streams import Health, Progress

_log = logging.getLogger(__name__)
# The last symbol of the tail may already hold the next gap's falling edge.
WINDOW_TAIL_SYMBOLS = TAIL_SYMBOLS - 1
_BLOCKS_PER_SYMBOL = 8
_SHORTEST_MESSAGE_SYMBOLS = 20


def window_samples(link: Link, sample_rate_hz: float) -> int:
    symbols = GAP_SYMBOLS + GUARD_SYMBOLS + link.packet_symbols + WINDOW_TAIL_SYMBOLS
    symbols += link.stretch_symbols
    return math.ceil(symbols * link.symbol_s * sample_rate_hz) + 3


def chunk_samples(link: Link, sample_rate_hz: float) -> int:
    """A good size for chunks: a few frames, which spreads each call's cost and stays in cache."""
    return min(max(4 * window_samples(link, sample_rate_hz), 1 << 12), 1 << 16)


class FrameSync:
    """Searches the whole stream for sync gaps, so a frame cut short does not hide the next.

    Each call brings a stretch of the stream, `values` [samples, I and Q of each antenna] as
    float32 or int16, which starts `history` samples before the new ones. Where the frames found
    leave room for another, it looks again for one that an interferer has masked.
    """

    def __init__(
        self, link: Link, core: int, antennas: int, sample_rate_hz: float, start_time_s: float = 0.0
    ) -> None:
        link.check_rate(sample_rate_hz)
        self.length = window_samples(link, sample_rate_hz)
        if self.length * antennas > MAX_WINDOW_VALUES:
            raise InputError(
                f"one frame is {self.length} samples long at {sample_rate_hz:g} Hz, too many to "
                "hold: use a lower sample rate, or check `symbol_s`"
            )
        self.overflows = 0
        self.damaged_frames = 0
        self.core, self.antennas, self.sample_rate_hz = core, antennas, sample_rate_hz
        self._start_time_s = self._marked_s = start_time_s
        self._mark_every_s = link.slot_s / 2
        self._symbol = link.symbol_s * sample_rate_hz
        self.history = self.length + math.ceil(GAP_SYMBOLS * self._symbol)
        self._packet_end = (GUARD_SYMBOLS + link.packet_symbols) * self._symbol
        self._block = max(1, int(self._symbol / _BLOCKS_PER_SYMBOL))
        self._lanes = lanes_of(2 * antennas)
        self._gap_mean = np.zeros(2 * antennas, np.float32)
        self._lit_symbols = GUARD_SYMBOLS + link.packet_symbols
        # In blocks: how close two frames can be, and how much is searched again at a time.
        self._spacing = self._blocks(self._lit_symbols + WINDOW_TAIL_SYMBOLS + GAP_SYMBOLS - 1)
        self._stretch = self._blocks(link.slot_symbols / 2)
        self._reach = self._blocks(masked.REACH_SYMBOLS)
        self._lit = self._blocks(self._lit_symbols)
        # How long before time zero a message ends, and may begin at the latest and the earliest.
        self._message_end = self._blocks(GAP_SYMBOLS + 1)
        self._shortest_message = self._message_end + self._blocks(_SHORTEST_MESSAGE_SYMBOLS)
        self._longest_message = self._blocks(keying.LONGEST_MESSAGE_SYMBOLS + masked.REACH_SYMBOLS)
        self._backlog = Backlog()
        self._end = 0  # samples since the last break
        self._sums = Tape(2 * antennas + 2)
        self._frames = 0
        self._stream_offset = 0  # samples lost so far, and those before the last break
        self._searched = 0  # blocks
        self._searched_again = self._reach
        self._free_from = 0  # no block before this is wanted again
        self._pending: deque[tuple[float, float, bytes]] = deque()  # time zero, ω, message
        self._was_finite = True
        self._stirred(0, 0)  # steady frames never call it, and it must not compile in mid-run

    @property
    def reported_s(self) -> float:
        """Every frame with its time zero before this has been returned."""
        searched = min(self._searched, self._searched_again) * self._block - 2 * self._symbol
        return self._time_s(min(searched, self._pending[0][0] - 1) if self._pending else searched)

    def push(self, values: np.ndarray, new: int, lost_before: int) -> list[Window]:
        """The frames that the last `new` samples complete, as views of `values` if in it."""
        windows = self._break(values[: len(values) - new], lost_before) if lost_before else []
        self._end += new
        self._sum_blocks(values)
        self._search(values)
        while self._pending and self._start(self._pending[0][0]) + self.length <= self._end:
            windows.append(self._cut(values, *self._pending.popleft()))
        wanted_from = self._message_from(self._searched_again) * self._block
        self._backlog.keep(values, self._end, wanted_from, self._end - self.history)
        return windows

    def progress(self) -> list[Progress]:
        """A mark if half a frame has passed unreported, so that nobody waits for this core."""
        if self.reported_s < self._marked_s + self._mark_every_s or self._pending:
            return []
        self._marked_s = self.reported_s
        health = Health(overflows=self.overflows, damaged_frames=self.damaged_frames)
        return [Progress(self.core, self._marked_s, health)]

    def flush(self, values: np.ndarray) -> list[Window]:
        """At the end of the stream, with no new samples: the last frame, if its packet is whole."""
        self._search_again(values, self._searched, self._searched, all_of_it=True)
        whole = [found for found in self._pending if self._holds_packet(found[0])]
        if len(whole) < len(self._pending):
            _log.info("core %d: the samples end inside a frame, which is left out", self.core)
        self._pending.clear()
        return [self._cut(values, *found) for found in whole]

    def _break(self, values: np.ndarray, lost: int) -> list[Window]:
        self.overflows += 1
        self._warn(f"{lost} samples were lost", self._end, self.overflows)
        self._search_again(values, self._searched, self._searched, all_of_it=True)
        windows = [self._cut(values, *found) for found in self._pending]
        self._stream_offset += self._end + lost
        self._pending.clear()
        self._sums = Tape(2 * self.antennas + 2)
        self._backlog = Backlog()
        self._end = self._searched = self._free_from = 0
        self._searched_again = self._reach
        return windows

    def _between(self, values: np.ndarray, first: int, last: int) -> np.ndarray:
        return self._backlog.between(values, self._end, first, last)

    def _sum_blocks(self, values: np.ndarray) -> None:
        first = self._sums.end
        count = self._end // self._block - first
        reach = self._blocks(keying.LONGEST_MESSAGE_SYMBOLS) + 3 * self._spacing
        new = self._sums.grow(count, self._searched - reach - self.length // self._block)
        fresh = self._between(values, first * self._block, self._end)
        block_sums(fresh, self._block, self._lanes, new)
        if count:
            finite = np.isfinite(new[:, -2])
            if self._was_finite and not finite.all():
                self._warn("samples are NaN or infinite", (first + finite.argmin()) * self._block)
            self._was_finite = bool(finite[-1])

    def _search(self, values: np.ndarray) -> None:
        symbol = self._symbol / self._block
        origin, sums = self._sums.start, self._sums.since(self._sums.start)
        steady = math.ceil(gaps.STEADY_SYMBOLS * symbol)
        last = len(sums) - steady
        lanes, mean = self._lanes, self._gap_mean
        while (
            found := gaps.find_sync(sums, self._searched - origin, last, symbol, lanes, mean)
        ) >= 0:
            # The search stops on a fixed block, and so must the arithmetic that follows it.
            base = max(0, int((origin + found) * self._block - GAP_SYMBOLS * self._symbol))
            near = (origin + found) * self._block - base
            around = self._between(values, base, (origin + found + steady) * self._block)
            edge, rippled = gaps.rising_edge(around, near, self._symbol, lanes, mean)
            if math.isnan(edge):
                self._searched = origin + found + 1
                continue
            if rippled:
                edge = masked.rising_edge(around, edge, self._symbol)
            self._search_again(
                values, origin + found, origin + found - self._spacing, all_of_it=True
            )
            message = gaps.read_message(sums, found, symbol, lanes, mean)
            self._found(values, base + edge, math.nan, message)
            self._searched = origin + found + int(gaps.STEADY_SYMBOLS * symbol)
        self._searched = max(self._searched, origin + last)
        self._search_again(values, self._searched, self._searched - self._spacing, all_of_it=False)

    def _search_again(self, values: np.ndarray, searched: int, room: int, all_of_it: bool) -> None:
        """Look for masked frames before the block `room`, in stretches that no chunking moves.

        The first search has got to `searched`. A stretch waits to be whole, unless `all_of_it`.
        """
        block, reach = self._block, self._reach
        while True:
            first, last = self._searched_again, self._searched_again + self._stretch
            if last <= searched and not self._stirred(first - reach, last + reach):
                self._searched_again, self._free_from = last, last - reach
                continue
            if room < (first + 1 if all_of_it else last):
                return
            self._searched_again = last = min(last, room)
            if not self._stirred(first - reach, last + reach):
                continue
            base = (first - reach) * block
            around = self._between(values, base, (last + self._spacing) * block)
            span = reach * block, last * block - base
            if found := masked.find_frame(around, *span, self._symbol, block, self._lit_symbols):
                self._found(values, base + found[0], found[1], b"")

    def _found(self, values: np.ndarray, time_zero: float, omega: float, message: bytes) -> None:
        zero, block = int(time_zero / self._block), self._block
        first, last = self._message_from(zero), zero - self._message_end
        ending = zero - self._shortest_message
        if ending >= first and self._stirred(ending, last) and not downlink.decode(message):
            guard_end = int(time_zero + (gaps.STEADY_SYMBOLS - 1) * self._symbol)
            around = self._between(values, first * block, guard_end)
            again = masked.read_message(
                around, time_zero - first * block, self._symbol, block, omega
            )
            message = again if downlink.decode(again) else message
        self._pending.append((time_zero, omega, message))
        self._searched_again = zero + self._spacing
        self._free_from = zero + self._lit

    def _message_from(self, time_zero: int) -> int:
        """The first block that a message before the block `time_zero` could need."""
        return max(self._free_from, time_zero - self._longest_message)

    def _stirred(self, first: int, last: int) -> bool:
        sums = self._sums.since(first)[: last - first]
        return gaps.stirred(sums, self._symbol / self._block, self._lanes)

    def _blocks(self, symbols: float) -> int:
        return int(symbols * self._symbol / self._block)

    def _cut(self, values: np.ndarray, time_zero: float, omega: float, message: bytes) -> Window:
        start = self._start(time_zero)
        values = self._between(values, start, start + self.length)
        sums = self._sums.since(-(-start // self._block))[: len(values) // self._block - 1]
        finite, clipped = check_window(sums, values, self._block, self._lanes)
        if not (finite and self._holds_packet(time_zero)):
            self.damaged_frames += 1
            values = values[:0]
        self._frames += 1
        self._marked_s = self._time_s(time_zero)
        return Window(
            frame=self._frames - 1,
            time_s=self._marked_s,
            values=values,
            time_zero=time_zero - start,
            message=message[-downlink.MAX_MESSAGE_BYTES :],
            clipped_fraction=float(clipped) / max(1, len(sums) * self._block * len(self._lanes)),
            overflows=self.overflows,
            damaged_frames=self.damaged_frames,
            omega=omega,
        )

    def _start(self, time_zero: float) -> int:
        return max(0, int(time_zero - GAP_SYMBOLS * self._symbol))

    def _holds_packet(self, time_zero: float) -> bool:
        return time_zero + self._packet_end - self._symbol / 4 <= self._end

    def _time_s(self, sample: float) -> float:
        return self._start_time_s + (self._stream_offset + sample) / self.sample_rate_hz

    def _warn(self, what: str, sample: int, occurrence: int = 1) -> None:
        # A radio that keeps overflowing must not flood the log; its health carries the count.
        if occurrence <= 10 or occurrence % 100 == 0:
            at = self._time_s(sample) - self._start_time_s
            _log.warning("core %d: %s at %.4f s; frames there are dropped", self.core, what, at)
