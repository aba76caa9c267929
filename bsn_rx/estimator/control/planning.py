"""Lets frames go by while a plan is made."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from bsn_rx.model.reports import FrameReport

_Result = TypeVar("_Result")
# Starts a job, which can be pickled, somewhere else, and returns at once.
Submit = Callable[[Callable[[], Any]], Future[Any]]


class Planning:
    """One plan at a time, made by `submit`.

    Without that, a plan is made on the spot and then held back for as long as a live run would
    need. That time is fixed in advance, so a seeded simulation is the same on any machine.
    """

    def __init__(self, slot_s: float, submit: Submit | None) -> None:
        self._slot_s, self._submit = slot_s, submit
        self._pending: tuple[Future[Any], Callable[[FrameReport, Any], None]] | None = None
        self._frames_to_hold = 0

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def start(
        self,
        job: Callable[[], _Result],
        takes_s: float,
        adopt: Callable[[FrameReport, _Result], None],
    ) -> None:
        """`job` must share nothing that changes. `takes_s` is how long a live run would need."""
        if self._submit:
            future = self._submit(job)
        else:
            future, self._frames_to_hold = Future(), math.ceil(takes_s / self._slot_s)
            future.set_result(job())
        self._pending = future, adopt

    def poll(self, report: FrameReport) -> None:
        """Call once a frame. A plan that has returned is adopted as of this report."""
        self._frames_to_hold -= 1
        if self._pending and self._frames_to_hold <= 0 and self._pending[0].done():
            (future, adopt), self._pending = self._pending, None
            adopt(report, future.result())
