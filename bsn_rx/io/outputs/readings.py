"""Readings as lines of text."""

import time
from collections import Counter
from collections.abc import Callable

from bsn_rx.io.outputs.backlog import Backlog
from bsn_rx.io.outputs.logfile import LogFile
from bsn_rx.io.outputs.records import Formatter
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport, Reading

GATHER_S = 0.05


class ReadingLines(Observer):
    """Writes each frame's lines at once, unbuffered, and asks the run to stop when it cannot.

    A slow reader holds up a replay, which then loses nothing. The air cannot be held up, so in a
    `live` run the lines wait in a backlog.

    A `hurried` run that tells its progress has all its input at hand, unlike one on a pipe. Nobody
    waits there for a certain frame, so lines are gathered for `GATHER_S`, which halves their cost.
    """

    def __init__(
        self,
        file: LogFile,
        lines: Formatter,
        losses: Counter[str],
        stop: Callable[[], None],
        *,
        live: bool,
        hurried: bool,
    ) -> None:
        self._file, self._lines, self._losses, self._stop = file, lines, losses, stop
        self._cause = f"readings not written to {file.name}"
        self._settled = 0  # written, or known not to be
        self._backlog = Backlog("--readings", self._write, losses) if live else None
        self._hurried, self._gather_until_s = hurried, 0.0
        self._gathered: list[Reading] = []

    def on_frame(self, report: FrameReport) -> None:
        if self._backlog:
            self._backlog.put(report.readings)
            return
        self._gathered += report.readings
        if time.monotonic() >= self._gather_until_s:
            self._write_gathered()

    def on_progress(self, fraction: float) -> None:
        if self._hurried and (now_s := time.monotonic()) >= self._gather_until_s:
            self._write_gathered()
            self._gather_until_s = now_s + GATHER_S

    def on_end(self, summary: Summary) -> None:
        self.close()
        # A run without readings still replaces those of the run before it.
        self._file.begin()

    def close(self) -> None:
        self._write_gathered()
        backlog, self._backlog = self._backlog, None
        if backlog:
            backlog.drain(lambda: self._settled)
            if self._settled < backlog.accepted:
                self._file.abandon()
            backlog.close()
        owed = backlog.accepted if backlog else self._settled
        if self._cause not in self._losses:
            self._losses[self._cause] = owed - self._file.records

    def _write_gathered(self) -> None:
        readings, self._gathered = self._gathered, []
        self._write(readings)

    def _write(self, readings: list[Reading]) -> None:
        try:
            if readings and not self._file.add(self._lines(readings)):
                self._stop()
        finally:
            self._settled += len(readings)
