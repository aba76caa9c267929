"""Runs recordings through the pipeline."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from bsn_rx.estimator.align import FrameSet
from bsn_rx.estimator.choose import make_estimator
from bsn_rx.estimator.session import Session
from bsn_rx.io.recordings.doubts import storage_doubt
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.state import Store
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.cluster import run_on_cluster
from bsn_rx.pipeline.ends import dead_ends
from bsn_rx.pipeline.frontends import play
from bsn_rx.pipeline.stretches import Joiner

_log = logging.getLogger(__name__)
# Each takes up to two seconds, and cores of one site tend to share a fault.
_MOST_DIAGNOSED = 3
_USUAL_DELIVERY = 0.9


def replay(
    site: Site,
    recordings: Sequence[Recording],
    observers: Sequence[Observer],
    *,
    detector: str = "best",
    state: Path | None = None,
    stop: threading.Event | None = None,
    flowgraphs: bool = True,
    workers: int | str | None = None,
    threads: int = 1,
    open_session: Callable[..., Session] = Session,
) -> Summary:
    """`recordings` follow `site.receivers`. Setting `stop` ends the run between two frames."""
    stop = stop or threading.Event()
    lengths_s = [(recording.samples or 0) / recording.sample_rate_hz for recording in recordings]
    store = Store(state, site) if state else None
    with open_session(
        site.for_receiver(),
        detector,
        observers,
        shared_clock=False,
        store=store,
        threads=threads,
    ) as session:
        joiner = Joiner(session, site.link.slot_s)
        if workers is not None:
            steps = run_on_cluster(site, recordings, detector, workers, joiner)
        else:
            steps = play(site, recordings, session, flowgraphs=flowgraphs, apart=True)
        with closing(steps):
            if workers is None:
                next(steps)
                _load_kernels(site, detector)
            for _ in steps:
                if stop.is_set():
                    break
                if all(lengths_s):
                    session.tell_progress(min(1.0, session.reached_s / max(lengths_s)))
        for recording in recordings if not stop.is_set() else ():
            session.expect_frames(*dead_ends(recording, site.link))
        summary = session.finish(joiner.losses, drain=not stop.is_set())
    if not stop.is_set():
        _explain(site, recordings, summary)
    return summary


def _load_kernels(site: Site, detector: str) -> None:
    """Decode an empty frame, while the front ends load or compile their own kernels."""
    cores = len(site.receivers)
    nothing = FrameSet(0.0, [None] * cores, np.zeros(cores, np.int64))
    make_estimator(site.for_receiver(), detector).process(nothing)


def _explain(site: Site, recordings: Sequence[Recording], summary: Summary) -> None:
    if not summary.readings:
        from bsn_rx.pipeline.diagnosis.diagnose import diagnose

        _log.warning("nothing was decoded in %d frames", summary.frames)
        for recording in recordings[:_MOST_DIAGNOSED]:
            for sentence in diagnose(recording, site):
                _log.warning("%s: %s", recording.name, sentence)
    elif summary.statistics.delivered.sum() < _USUAL_DELIVERY * summary.statistics.expected.sum():
        # A file that is read the wrong way may still give up its strongest tags.
        for recording in recordings[:_MOST_DIAGNOSED]:
            if doubt := storage_doubt(recording, site.link):
                _log.warning("%s: %s", recording.name, doubt)
