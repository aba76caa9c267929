"""Cuts the stream under an unkeyed carrier into equal blocks, alike however it is chunked."""

import logging
import math

import numpy as np

from bsn_rx.dsp.frontend.continuous.correlator import MARGIN_SYMBOLS
from bsn_rx.dsp.frontend.scale import as_floats
from bsn_rx.dsp.frontend.tape import Tape
from bsn_rx.dsp.frontend.window import MAX_WINDOW_VALUES, Window
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Progress

_log = logging.getLogger(__name__)

# 127/128 is the lowest rail. Floats beyond 1 have another scale, not a rail.
_RAIL, _BEYOND_RAIL = 0.99, 1.00005


class BlockCutter:
    """Stands where `FrameSync` does. Samples that are missing or not finite become zeros."""

    history = 0

    def __init__(
        self, link: Link, core: int, antennas: int, sample_rate_hz: float, start_time_s: float = 0.0
    ) -> None:
        link.check_rate(sample_rate_hz)
        self.core, self.antennas, self.sample_rate_hz = core, antennas, sample_rate_hz
        self._start_time_s, self._block = start_time_s, link.slot_s * sample_rate_hz
        self._margin = math.ceil((MARGIN_SYMBOLS + 1) * link.symbol_s * sample_rate_hz) + 1
        self._length = math.ceil(self._block) + 2 * self._margin + 1
        if self._length * antennas > MAX_WINDOW_VALUES:
            raise InputError(
                f"one block is {self._length} samples long at {sample_rate_hz:g} Hz, too many to "
                "hold: use a lower sample rate, or check `symbol_s`"
            )
        self._blocks = self._overflows = self._damaged = 0
        # The tape begins a margin before the stream, and leaves out what was skipped.
        self._tape, self._skipped = Tape(2 * antennas), 0
        self._extend(self._margin)[:] = 0

    def push(self, values: np.ndarray, new: int, lost_before: int) -> list[Window]:
        """The blocks that the last `new` samples complete."""
        windows = self._bridge(lost_before) if lost_before else []
        self._extend(new)[:] = as_floats(values[len(values) - new :])
        return windows + self._complete()

    def progress(self) -> list[Progress]:
        """Blocks come whatever is on the air, so nobody needs a mark between them."""
        return []

    def flush(self, values: np.ndarray) -> list[Window]:
        """At the end of the stream: the blocks that it reaches into."""
        # A stream that ends where a block does must not gain an empty one by rounding.
        return self._fill(self._length - 2)

    def _bridge(self, lost: int) -> list[Window]:
        self._overflows += 1
        if self._overflows <= 10 or self._overflows % 100 == 0:
            at_s = (self._tape.end + self._skipped - self._margin) / self.sample_rate_hz
            _log.warning("core %d: %d samples were lost at %.4f s", self.core, lost, at_s)
        if lost <= 2 * self._length:
            return self._fill(lost)
        # Blocks with no samples at all are left out.
        windows = self._fill(self._length)
        resumes = self._tape.end + self._skipped + lost - self._length
        self._blocks = int((resumes - self._margin) / self._block)
        self._tape, self._skipped = Tape(2 * self.antennas), int(self._blocks * self._block)
        return windows + self._fill(resumes - self._skipped)

    def _fill(self, zeros: int) -> list[Window]:
        self._extend(zeros)[:] = 0
        return self._complete()

    def _extend(self, count: int) -> np.ndarray:
        return self._tape.grow(count, self._next_start)

    @property
    def _next_start(self) -> int:
        return int(self._blocks * self._block) - self._skipped

    def _complete(self) -> list[Window]:
        windows = []
        while self._next_start + self._length <= self._tape.end:
            windows.append(self._cut(self._tape.since(self._next_start)[: self._length].copy()))
            self._blocks += 1
        return windows

    def _cut(self, values: np.ndarray) -> Window:
        start, sizes = self._blocks * self._block, np.abs(values)
        if not np.isfinite(peak := sizes.max()):
            values[~np.isfinite(values).all(axis=1)] = 0
            self._damaged += 1
            if self._damaged == 1:
                at_s = start / self.sample_rate_hz
                _log.warning("core %d: samples are NaN or infinite near %.4f s", self.core, at_s)
        return Window(
            frame=self._blocks,
            time_s=self._start_time_s + start / self.sample_rate_hz,
            values=values,
            time_zero=self._margin + start % 1,
            message=b"",
            clipped_fraction=float((sizes > _RAIL).mean()) if _RAIL < peak < _BEYOND_RAIL else 0.0,
            overflows=self._overflows,
            damaged_frames=self._damaged,
        )
