"""Follows a run, and keeps what the plots need."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from bsn_rx.io.outputs.history.packets import Packets
from bsn_rx.io.outputs.history.reallocations import Reallocations
from bsn_rx.io.outputs.history.steps import Steps
from bsn_rx.io.outputs.history.timeline import Timeline, sum_frames
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.model.decibels import decibels, power_ratio
from bsn_rx.model.decision import Decision
from bsn_rx.model.link import Link
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Spectrum

RECENT_STEPS, RECENT_STEP_S = 120, 0.5
WHOLE_RUN_STEPS = 256
WATERFALL_STEPS = 60
SYMBOLS_KEPT = 256
OTHER_DECISIONS_KEPT = 20
_MOST_PENDING = 48
_FLOOR_DBFS = -200.0
_SPECTRUM_S = 0.2  # each stands for the time until the next
_UNIX_TIME_S = 1e9


@dataclass(frozen=True)
class Waterfall:
    sample_rate_hz: float
    edges_s: np.ndarray  # [steps + 1]
    power_db: np.ndarray  # [steps, bins], lowest frequency first

    @property
    def frequencies_hz(self) -> np.ndarray:
        """From the frequency that the radio is tuned to."""
        return np.fft.fftshift(np.fft.fftfreq(self.power_db.shape[1], 1 / self.sample_rate_hz))

    def band_hz(self, link: Link, cfo_hz: float) -> tuple[float, float]:
        """What is worth showing: at a high sample rate the subchannels fill only a sliver."""
        reach_hz = 1.5 * (max(link.subcarriers) + 1) / link.symbol_s + abs(cfo_hz)
        reach_hz = min(max(reach_hz, self.sample_rate_hz / 16), self.sample_rate_hz / 2)
        return -reach_hz, reach_hz


class History(Observer):
    """Of the whole run, or with `recent` of about its last minute. Any thread may read it.

    Frames are worked through a step at a time, which costs the estimator far less than one by one.
    It may be given only a sample of them, as packets and frames are counted by the tally.
    Times are those of the readings, but for Unix time, which is counted from the run's start.
    """

    def __init__(self, site: Site, tally: Tally, *, recent: bool) -> None:
        self._site, self._tally, self._recent = site, tally, recent
        link = site.link
        intervals_s = [site.interval_s(tag) or link.slot_s for tag in site.tags]
        interval_s = median(intervals_s or [link.interval_s or link.slot_s])
        self.reallocations = Reallocations(link.slot_s, interval_s)
        self.other_decisions: deque[tuple[float, Decision]] = deque(maxlen=OTHER_DECISIONS_KEPT)
        self._symbols: dict[int, np.ndarray] = {}  # by tag id, newest first
        # Each step adds up the accounts of all tags, so a large site starts with longer ones.
        self._step_s = link.slot_s * (1 + len(site.tags) // 500)
        if recent:
            self._step_s = max(RECENT_STEP_S, 5 * interval_s / RECENT_STEPS)
        self._spectrum_step_s = RECENT_STEP_S if recent else _SPECTRUM_S
        self._slot_s, self._most_pending = link.slot_s, _MOST_PENDING
        self.start_s = 0.0  # of the first frame
        self._origin_s: float | None = None
        self._steps: Steps | None = None
        self._spectra: dict[int, tuple[float, Steps]] = {}
        self._pending: list[FrameReport] = []
        self._accounts = np.zeros((2, len(site.receivers) + 1))
        self._found = 0  # frames, as of those accounts

    @property
    def time_s(self) -> float:
        """The end of the last frame."""
        return self._steps.end_s if self._steps else 0.0

    def lengthen_steps(self, step_s: float) -> None:
        """From now on they last at least this long, and frames wait as long to be seen."""
        self._step_s = max(self._step_s, step_s)
        self._spectrum_step_s = max(self._spectrum_step_s, step_s)
        self._most_pending = max(self._most_pending, math.ceil(step_s / self._slot_s))
        for steps in self._steps, *(steps for _, steps in self._spectra.values()):
            if steps:
                steps.step_s = max(steps.step_s, step_s)

    def on_frame(self, report: FrameReport) -> None:
        time_s = self._shown(report.time_s)
        if not self._steps:
            most = RECENT_STEPS if self._recent else WHOLE_RUN_STEPS
            self.start_s, self._steps = time_s, Steps(time_s, self._step_s, most, self._recent)
        self._pending.append(report)
        over = self._steps.advance(time_s + self._slot_s)
        if over or len(self._pending) >= self._most_pending:
            self._take_pending(closes=over)

    def on_spectrum(self, spectrum: Spectrum) -> None:
        time_s = self._shown(spectrum.time_s)
        rate_hz, steps = self._spectra.get(spectrum.core, (0.0, None))
        if steps is None or rate_hz != spectrum.sample_rate_hz:
            steps = Steps(time_s, self._spectrum_step_s, WATERFALL_STEPS, self._recent)
            self._spectra[spectrum.core] = spectrum.sample_rate_hz, steps
        power = power_ratio(np.asarray(spectrum.power_db, np.float32))
        steps.add((power, np.ones(1)), closes=steps.advance(time_s + _SPECTRUM_S))

    def on_decision(self, decision: Decision) -> None:
        # What a decision brings about then falls in steps of its own.
        self._take_pending(closes=True)
        if decision.action == "reallocate":
            self.reallocations.add(self.time_s, decision, len(self._tally.totals.ids))
        else:
            self.other_decisions.append((self.time_s, decision))

    def on_end(self, summary: Summary) -> None:
        self._take_pending(closes=False)
        self.reallocations.settle()

    def timeline(self, core: int | None = None) -> Timeline | None:
        """For the core of this index, or for all. None before the first step."""
        edges_s, sums = self._steps.read() if self._steps else (np.zeros(0), ())
        return Timeline.of(edges_s, sums, core) if sums else None

    def waterfall(self, core_id: int) -> Waterfall | None:
        rate_hz, steps = self._spectra.get(core_id, (0.0, None))
        edges_s, sums = steps.read() if steps else (np.zeros(0), ())
        if not sums:
            return None
        return Waterfall(rate_hz, edges_s, decibels(sums[0] / sums[1], _FLOOR_DBFS))

    def constellation(self, tag: int) -> np.ndarray:
        """The detector's output for some of the tag's latest packets."""
        symbols = self._symbols.get(tag, np.zeros(0, np.complex64))
        # Packets shorter than the format's longest are padded.
        return symbols[np.isfinite(symbols) & (symbols != 0)]

    def _shown(self, time_s: float) -> float:
        if self._origin_s is None:
            self._origin_s = time_s if time_s > _UNIX_TIME_S else 0.0
        return time_s - self._origin_s

    def _take_pending(self, *, closes: bool) -> None:
        reports, self._pending = self._pending, []
        if not (reports and self._steps):
            return
        totals = self._tally.totals
        packets = Packets.of(reports, totals.detector)
        # The last column is for the tags whose core is not known.
        columns = self._accounts.shape[1]
        homes, before = totals.cores % columns, self._accounts
        counts = totals.expected, totals.delivered
        self._accounts = np.array([np.bincount(homes, count, columns) for count in counts])
        found, self._found = totals.frames - self._found, totals.frames
        self._steps.add(sum_frames(reports, packets, self._accounts - before, found), closes=closes)
        self.reallocations.add_packets(self.time_s, packets)
        self._keep_symbols(reports, packets)

    def _keep_symbols(self, reports: list[FrameReport], packets: Packets) -> None:
        """Of each tag's last packet among these."""
        ids, from_end = np.unique(packets.ids[::-1], return_index=True)
        columns = ids, packets.frames[-1 - from_end], packets.rows[-1 - from_end]
        for tag, frame, row in zip(*(column.tolist() for column in columns), strict=True):
            new = reports[frame].symbols[row]
            old = self._symbols.get(tag, new[:0])
            self._symbols[tag] = np.concatenate([new, old])[:SYMBOLS_KEPT].copy()
