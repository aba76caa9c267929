"""What planning does to a live run, against planning on the thread that decodes."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from bsn_rx.estimator.control.controller import PLANNING_S, PLANNING_S_PER_TAG
from bsn_rx.lab.bench import mosquitto
from bsn_rx.lab.bench.latency import Latency, bench_reallocation
from bsn_rx.lab.bench.paced import Outcome, PacedSite
from bsn_rx.pipeline.live.planner import PlannerProcess

Row = tuple[str, str, str, str]
Job = Callable[[], Any]
_CORES = 37


class _OnTheSpot(Executor):
    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(job(*args, **kwargs))
        return future


class _Watched(Executor):
    """Keeps the first job and times it. A `burden` is worked through before that job."""

    def __init__(self, executor: Executor, burden: Job | None = None) -> None:
        self._executor, self._burden = executor, burden
        self.job: Job | None = None
        self.took_s = 0.0

    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self.job:
            return self._executor.submit(job)
        self.job, began_s = job, time.monotonic()
        if self._burden:
            self._executor.submit(self._burden)
        future = self._executor.submit(job)
        future.add_done_callback(lambda _: setattr(self, "took_s", time.monotonic() - began_s))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown()


def bench_planning(folder: Path) -> Iterator[Row]:
    site, planner = PacedSite(_CORES), _Watched(PlannerProcess())
    ours, baseline = site.run(lambda: planner), site.run(_OnTheSpot)
    yield (
        f"Live estimator while {_CORES} cores are planned, a frame every {site.period_s:.3f} s",
        _drops(ours),
        f"on the decoding thread: {_drops(baseline)}",
        f"{ours.longest_pause_s / baseline.longest_pause_s:.2f}× the pause",
    )
    allowed_s = PLANNING_S + PLANNING_S_PER_TAG * site.tags
    figures = f"{planner.took_s:.2f} s", f"a simulation allows {allowed_s:.2f} s"
    yield "That plan, beside the decoding", *figures, f"{planner.took_s / allowed_s:.2f}× the time"

    what = "Live cell, frame's end to MQTT subscriber, through a reallocation"
    if not mosquitto.PROGRAM:
        yield what, "not measured", "mosquitto is not installed", ""
        return
    measure = partial(_latency, folder)
    yield _compare(what, measure(PlannerProcess), "on the decoding thread", measure(_OnTheSpot))
    what = f"The same, with the plan for {_CORES} cores made first"
    burdened = measure(PlannerProcess, planner.job)
    yield _compare(what, burdened, "on the decoding thread", measure(_OnTheSpot, planner.job))
    threaded = measure(partial(ThreadPoolExecutor, 1), planner.job)
    yield _compare(what, burdened, "on a second thread", threaded)


def _latency(folder: Path, executor: Callable[[], Executor], burden: Job | None = None) -> Latency:
    return bench_reallocation(folder, lambda: _Watched(executor(), burden))


def _drops(run: Outcome) -> str:
    return f"{run.dropped} of {run.frames} dropped, longest pause {run.longest_pause_s:.2f} s"


def _compare(what: str, ours: Latency, where: str, other: Latency) -> Row:
    figures = [
        f"{1e3 * each.percentile_99_s:.0f} ms at 99%, {each.frames_lost} frames lost"
        for each in (ours, other)
    ]
    ratio = ours.percentile_99_s / other.percentile_99_s
    return what, figures[0], f"{where}: {figures[1]}", f"{ratio:.2f}× the delay"
