"""The live table on a terminal. Log lines scroll above it."""

import time
from collections import Counter
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.segment import Segment, SegmentLines

from bsn_rx.io.outputs.dashboard import BAD, BOLD, DIM, WARN, Dashboard, Line
from bsn_rx.io.outputs.status import status_line
from bsn_rx.io.outputs.summary import all_losses
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.outputs.text import describe_losses, printable
from bsn_rx.model.observer import Observer, Summary

REFRESH_HZ = 3
LOG_LINES = 4  # left free above the table
SUMMARY_LINES = 8  # left free below the last table
LAST_TABLE_LINES = 30  # it may scroll, so even a small terminal gets a whole cell
SILENCE_S = 2.0


class LiveTable(Observer):
    """Drawn by rich's own thread, so that it also shows a run in which frames have stopped."""

    def __init__(self, dashboard: Dashboard, tally: Tally, losses: Counter[str], hint: str) -> None:
        self._dashboard, self._tally, self._losses = dashboard, tally, losses
        self._hint: list[Line] = [[Segment(hint, DIM)]] if hint else []
        self._fraction: float | None = None
        self._frames = 0
        self._started_s = self._changed_s = time.monotonic()
        self._console = Console(stderr=True)
        self._live = Live(
            console=self._console,
            get_renderable=self._draw,
            refresh_per_second=REFRESH_HZ,
            transient=True,
            redirect_stdout=False,
        )
        self._live.start()

    def on_progress(self, fraction: float) -> None:
        self._fraction = min(max(fraction, 0.0), 1.0)

    def on_end(self, summary: Summary) -> None:
        self.close()
        width, height = self._console.size
        if lines := self._dashboard.lines(width, max(height - SUMMARY_LINES, LAST_TABLE_LINES)):
            with suppress(OSError):
                self._console.print(SegmentLines(lines + self._hint, new_lines=True))

    def close(self) -> None:
        # A terminal that has gone away must not cost the files that are written after this.
        with suppress(OSError):
            self._live.stop()

    def _draw(self) -> SegmentLines:
        width, height = self._console.size
        footer = [*self._hint, *self._warnings(), [Segment(status_line(self._tally.totals), BOLD)]]
        if self._fraction is not None:
            footer.append(self._progress_bar(self._fraction, width))
        lines = self._dashboard.lines(width, max(height - LOG_LINES - len(footer), 0))
        return SegmentLines(lines + footer, new_lines=True)

    def _warnings(self) -> list[Line]:
        lines = []
        if losses := all_losses(self._tally.totals, None, self._losses):
            lines.append([Segment(printable(describe_losses(losses)), WARN)])
        if (frames := self._tally.totals.frames) != self._frames:
            self._frames, self._changed_s = frames, time.monotonic()
        if (silence_s := time.monotonic() - self._changed_s) >= SILENCE_S and frames:
            lines.append([Segment(f"no frame for {silence_s:.0f} s", BAD)])
        return lines

    def _progress_bar(self, fraction: float, width: int) -> Line:
        length = min(width // 2, 50)
        done = round(fraction * length)
        full, empty = "#-" if self._console.options.ascii_only else "█░"
        text = f" {fraction:.0%}"
        if fraction >= 0.02:
            text += f", {(time.monotonic() - self._started_s) * (1 / fraction - 1):.0f} s left"
        return [Segment(full * done), Segment(empty * (length - done), DIM), Segment(text)]
