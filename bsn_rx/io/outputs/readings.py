"""Readings as lines of text."""

from collections import Counter
from collections.abc import Callable

from bsn_rx.io.outputs.backlog import Backlog
from bsn_rx.io.outputs.logfile import LogFile
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport, Reading


class ReadingLines(Observer):
    """Writes each frame's lines at once, unbuffered, and asks the run to stop when it cannot.

    A slow reader holds up a replay, which then loses nothing. The air cannot be held up, so in a
    `live` run the lines wait in a backlog.
    """

    def __init__(
        self,
        file: LogFile,
        record: Callable[[Reading], str],
        losses: Counter[str],
        stop: Callable[[], None],
        live: bool,
    ) -> None:
        self._file, self._record, self._losses, self._stop = file, record, losses, stop
        self._cause = f"readings not written to {file.name}"
        self._settled = 0  # written, or known not to be
        self._backlog = Backlog("--readings", self._write, losses) if live else None

    def on_frame(self, report: FrameReport) -> None:
        if self._backlog:
            self._backlog.put(report.readings)
        else:
            self._write(report.readings)

    def on_end(self, summary: Summary) -> None:
        self.close()
        # A run without readings still replaces those of the run before it.
        self._file.begin()

    def close(self) -> None:
        backlog, self._backlog = self._backlog, None
        if backlog:
            backlog.drain(lambda: self._settled)
            if self._settled < backlog.accepted:
                self._file.abandon()
            backlog.close()
        owed = backlog.accepted if backlog else self._settled
        if self._cause not in self._losses:
            self._losses[self._cause] = owed - self._file.records

    def _write(self, readings: list[Reading]) -> None:
        try:
            if readings and not self._file.add([*map(self._record, readings)]):
                self._stop()
        finally:
            self._settled += len(readings)
