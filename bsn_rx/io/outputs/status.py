"""A plain line of progress now and then, where there is no terminal for the live table."""

import logging
import time

from bsn_rx.io.outputs.tally import Tally, Totals
from bsn_rx.io.outputs.text import counted, percent
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport

log = logging.getLogger(__name__)
PERIOD_S = 10.0


class StatusLines(Observer):
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._progress = ""
        self._last_s = time.monotonic()

    def on_progress(self, fraction: float) -> None:
        self._progress = f"{fraction:.0%} done: "

    def on_frame(self, report: FrameReport) -> None:
        if time.monotonic() - self._last_s >= PERIOD_S:
            self._last_s = time.monotonic()
            log.info("%s%s", self._progress, status_line(self._tally.totals))


def status_line(totals: Totals) -> str:
    if not totals.frames:
        return "waiting for the first frame"
    overdue = int(totals.overdue.sum())
    return (
        f"{counted(totals.frames, 'frame')}, {counted(totals.readings, 'reading')}, "
        f"{percent(totals.readings, totals.sent)} delivered "
        f"({percent(totals.lately[1].sum(), totals.lately[0].sum())} lately)"
    ) + (f", {counted(overdue, 'tag')} overdue" if overdue else "")
