"""Slows a simulation or a replay to real time, so that it can be watched."""

import threading
import time

from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.streams import Spectrum

# Waits are no shorter, as each costs the run its caches.
_SHORTEST_S = 0.02
# A run that has fallen further behind, as while its kernels compile, does not hurry to catch up.
_MOST_BEHIND_S = 1.0


class Pace(Observer):
    def __init__(self, stopped: threading.Event) -> None:
        self._stopped = stopped
        self._reached_s = -float("inf")
        self._offset_s: float | None = None  # the wall clock less air time

    def on_frame(self, report: FrameReport) -> None:
        self._wait_for(report.time_s)

    def on_spectrum(self, spectrum: Spectrum) -> None:
        """These come even when no frame is found."""
        self._wait_for(spectrum.time_s)

    def _wait_for(self, time_s: float) -> None:
        self._reached_s = max(self._reached_s, time_s)
        offset_s = time.monotonic() - self._reached_s
        if self._offset_s is None or offset_s > self._offset_s + _MOST_BEHIND_S:
            self._offset_s = offset_s
        elif (early_s := self._offset_s - offset_s) > _SHORTEST_S:
            self._stopped.wait(early_s)
