"""The observer behind `--web`."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Mapping
from functools import partial

from bsn_rx.io.outputs.address import parse_address
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.outputs.web import views
from bsn_rx.io.outputs.web.run import Run, Warnings
from bsn_rx.io.outputs.web.server import Server
from bsn_rx.io.outputs.web.tags import TagViews
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder

log = logging.getLogger(__name__)
# The page asks once a second, so in this time an open one learns how the run ended.
_FAREWELL_S = 2.0
# A run at full speed would miss the processor time that plots drawn every second take a browser.
_HURRIED_REDRAW_S = 5
# One core's air then passes so quickly that short steps would cost the decoder time only to flash
# by. More cores slow the run, so they divide this.
_HURRIED_STEP_S = 4.0
# Where every tag answers every frame, this many tell the noise and SINR of such a step.
_FRAMES_A_STEP = 48
# The first steps last an eighth of the run's age, and need as many frames.
_GAPS_OF_AGE = 8 * _FRAMES_A_STEP


class LivePage(Run):
    def __init__(
        self,
        address: str,
        site: Site,
        decoder: PayloadDecoder,
        tally: Tally,
        losses: Counter[str],
        *,
        paced: bool,
        hold_until: threading.Event | None = None,
    ) -> None:
        """`paced` says that the run keeps to real time. So may one that tells no progress: a pipe.

        With `hold_until`, the page of a finished run is served until that is set.
        """
        super().__init__(site, decoder, tally, losses)
        self._hold_until, self._warnings = hold_until, Warnings()
        self._asked_at, self._paced, self._redraw_s = -_FAREWELL_S, paced, 1
        self._cores, self._longest_gap_s, self._skipped_s = len(site.receivers), 0.0, (0.0, 0.0)
        tags = TagViews(self)
        self._server = Server(
            *parse_address(address, "--web"),
            {
                "status": self._status,
                "site": partial(views.site, self),
                "timeline": partial(views.timeline, self),
                "spectrum": partial(views.spectrum, self),
                "tags": tags.table,
                "tag": tags.one,
                "map": tags.grades,
            },
        )
        self.url = self._server.url
        logging.getLogger("bsn_rx").addHandler(self._warnings)
        log.info("the live page is at %s", self.url)

    def on_frame(self, report: FrameReport) -> None:
        since_s, until_s = self._skipped_s
        if since_s < report.time_s < until_s and len(report.health) == self._cores:
            return
        super().on_frame(report)
        gap_s = min(self._longest_gap_s, (self.time_s - self.start_s) / _GAPS_OF_AGE)
        self._skipped_s = report.time_s, report.time_s + gap_s

    def on_progress(self, fraction: float) -> None:
        if self.progress is None and not self._paced:
            self._redraw_s = _HURRIED_REDRAW_S
            self.lengthen_steps(step_s := _HURRIED_STEP_S / self._cores)
            if not views.tags_sleep(self.site):
                self._longest_gap_s = step_s / _FRAMES_A_STEP
        self.progress = fraction

    def close(self) -> None:
        try:
            if self.summary and self._hold_until and not self._hold_until.is_set():
                log.info("the run has ended; its page stays at %s until Ctrl-C", self.url)
                self._hold_until.wait()
            elif self.summary and self._watched():
                time.sleep(_FAREWELL_S)
        finally:
            logging.getLogger("bsn_rx").removeHandler(self._warnings)
            self._server.close()

    def _status(self, query: Mapping[str, str]) -> views.Json:
        if "page" in query:  # scripts are not waited for
            self._asked_at = time.monotonic()
        own = {"watched": self._watched(), "redraw_s": self._redraw_s}
        return views.status(self, self._warnings) | own

    def _watched(self) -> bool:
        return time.monotonic() - self._asked_at < _FAREWELL_S
