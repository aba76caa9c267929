"""What the page knows of the run. The estimator's thread writes it, and the server's reads it."""

import logging
import time
from collections import Counter, deque

import numpy as np

from bsn_rx.io.outputs.history.history import RECENT_STEP_S, History
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.model.observer import Summary
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import MAX_TAGS, Site
from bsn_rx.model.site.payload import PayloadDecoder
from bsn_rx.model.streams import Spectrum

# A silence must last this long, and three slots, to be called a fault.
PATIENCE_S = 3.0
TRACE_POINTS = 120
WARNINGS_KEPT = 10
_SPECTRA_PER_S = 5


class Run(History):
    def __init__(
        self, site: Site, decoder: PayloadDecoder, tally: Tally, losses: Counter[str]
    ) -> None:
        super().__init__(site, tally, recent=True)
        self.site, self.decoder, self.tally, self.output_losses = site, decoder, tally, losses
        self.started = time.time()
        self.patience_s = PATIENCE_S + 3 * site.link.slot_s
        self.summary: Summary | None = None
        self.progress: float | None = None
        self.active_at = time.monotonic()  # of the last frame or spectrum, or else of the start
        # By core id.
        self.spectra_since_frame: dict[int, int] = {}  # once it has sent either
        self.dropped_s: dict[int, float] = {}  # when a count of its losses last changed
        self._reported: dict[int, tuple[float, int]] = {}  # its last frame's time and losses
        # By tag id, oldest first: rows of time, SINR, level and each field, padded with NaN.
        self.traces: dict[int, np.ndarray] = {}
        self._traced_readings = np.zeros(MAX_TAGS + 1, np.int64)  # how many each tag had by then
        self._traced_s = 0.0

    def on_frame(self, report: FrameReport) -> None:
        super().on_frame(report)
        self.active_at = time.monotonic()
        time_s = self.time_s
        for core, health in report.health.items():
            lost = health.overflows + health.damaged_frames + health.queue_drops
            if lost != self._reported.get(core, (0, 0))[1]:
                self.dropped_s[core] = time_s
            self._reported[core], self.spectra_since_frame[core] = (time_s, lost), 0

    def on_spectrum(self, spectrum: Spectrum) -> None:
        super().on_spectrum(spectrum)
        self.active_at = time.monotonic()
        self.spectra_since_frame[spectrum.core] = self.spectra_since_frame.get(spectrum.core, 0) + 1

    def on_end(self, summary: Summary) -> None:
        super().on_end(summary)
        self._trace()
        self.summary = summary

    def misses_frames(self, core: int) -> bool:
        """While its own spectra or other cores' frames show that time has passed."""
        reported_s, _ = self._reported.get(core, (self.start_s, 0))
        unframed_s = self.spectra_since_frame.get(core, 0) / _SPECTRA_PER_S
        never = self.summary is not None and core not in self._reported
        return never or max(self.time_s - reported_s, unframed_s) > self.patience_s

    def _take_pending(self, *, closes: bool) -> None:
        super()._take_pending(closes=closes)
        if self.time_s >= self._traced_s + 0.8 * RECENT_STEP_S:  # a step may be a little short
            self._trace()

    def _trace(self) -> None:
        totals, self._traced_s = self.tally.totals, self.time_s
        read_since = totals.ids[totals.delivered > self._traced_readings[totals.ids]]
        self._traced_readings[totals.ids] = totals.delivered
        for tag in read_since.tolist():
            reading = self.tally.latest[tag]
            values = self.decoder.values(tag, reading.payload).values()
            point = np.array([[self.time_s, reading.sinr_db, reading.level_dbfs, *values]], float)
            if (trace := self.traces.get(tag)) is None:
                trace = np.full((TRACE_POINTS, point.size), np.nan)
            self.traces[tag] = np.concatenate([trace[1:], point])


class Warnings(logging.Handler):
    """The latest of the log. Radios, links and the diagnosis of a recording speak only there."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: deque[tuple[float, str]] = deque(maxlen=WARNINGS_KEPT)

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append((record.created, record.getMessage()))
