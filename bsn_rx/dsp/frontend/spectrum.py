"""A glance at the raw samples' spectrum now and then, for people to watch."""

import numpy as np

from bsn_rx.dsp.frontend.periodogram import ranked_powers
from bsn_rx.model.decibels import decibels
from bsn_rx.model.streams import SPECTRUM_BINS, Spectrum

_PERIOD_S, _MOST_SEGMENTS = 0.2, 8


class SpectrumTap:
    """Looks at the same samples however the stream is chunked."""

    def __init__(self, core: int, sample_rate_hz: float, start_time_s: float) -> None:
        self._core, self._rate_hz, self._start_time_s = core, sample_rate_hz, start_time_s
        self._period = max(round(_PERIOD_S * sample_rate_hz), SPECTRUM_BINS)
        self._length = min(_MOST_SEGMENTS, self._period // SPECTRUM_BINS) * SPECTRUM_BINS
        # The first glance waits a little, as radios take a moment to settle.
        self._position, self._due = 0, self._period // 16
        self._pieces: list[np.ndarray] = []
        self._ready: Spectrum | None = None

    def add(self, values: np.ndarray, lost_before: int) -> None:
        """New samples, as `FrameSync.push` takes them."""
        first = self._position + lost_before
        self._position = first + len(values)
        if not first:
            ranked_powers(values[:0])  # it must not compile in mid-run
        if lost_before:
            self._pieces, self._due = [], max(self._due, first)
        while self._due < self._position:
            piece = values[max(self._due - first, 0) : self._due + self._length - first]
            if self._due + self._length > self._position:
                # The caller reuses its buffer.
                self._pieces.append(piece.copy())
                return
            whole = np.concatenate([*self._pieces, piece]) if self._pieces else piece
            self._ready = self._measure(whole)
            self._pieces, self._due = [], self._due + self._period

    def take(self) -> Spectrum | None:
        """The latest, if it has not been taken yet."""
        ready, self._ready = self._ready, None
        return ready

    def _measure(self, values: np.ndarray) -> Spectrum | None:
        if (ranked := ranked_powers(values)) is None:
            return None
        # The median leaves out a segment with a sync gap, which spreads the carrier everywhere.
        power_db = decibels((ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2)
        time_s = self._start_time_s + self._due / self._rate_hz
        return Spectrum(self._core, time_s, self._rate_hz, power_db)
