"""Readings as lines of text."""

from collections import Counter
from collections.abc import Callable

from bsn_rx.io.outputs.files import OutputFile
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport, Reading


class ReadingLines(Observer):
    """Writes each frame's lines at once, unbuffered, and asks the run to stop when it cannot."""

    def __init__(
        self,
        file: OutputFile,
        header: list[str],
        record: Callable[[Reading], str],
        losses: Counter[str],
        stop: Callable[[], None],
    ) -> None:
        self._file, self._header, self._record = file, header, record
        self._losses, self._stop = losses, stop

    def on_frame(self, report: FrameReport) -> None:
        if not self._write(report.readings):
            self._losses[f"readings not written to {self._file.name}"] += len(report.readings)
            self._stop()

    def on_end(self, summary: Summary) -> None:
        # A run without frames still replaces the readings of the run before it.
        self._write([])

    def _write(self, readings: list[Reading]) -> bool:
        lines = [*self._header, *map(self._record, readings), ""]
        self._header = []
        return self._file.write("\n".join(lines))
