"""Closes the loop over simulated air."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from bsn_rx.estimator.session import Session
from bsn_rx.io.state import Store
from bsn_rx.lab.sim.air import Air, Slot
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import GAP_SYMBOLS, Link
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.frontends import FrontEnds
from bsn_rx.pipeline.streams import Feed

_log = logging.getLogger(__name__)
_DIAGNOSED_SLOTS = 8
# The air runs this far ahead of the estimator and no further, so commands are never late and a
# seeded run repeats exactly, however the threads are scheduled.
_LEAD_SLOTS = 3
_QUEUED_SLOTS = 2


def simulate(
    air: Air,
    frames: int,
    observers: Sequence[Observer],
    *,
    detector: str = "best",
    state: Path | None = None,
    stop: threading.Event | None = None,
    flowgraphs: bool = True,
    threads: int = 1,
    diagnose: bool = True,
    open_session: Callable[..., Session] = Session,
    on_slot: Callable[[Slot], None] | None = None,
) -> Summary:
    """The receiver gets the user's site and the samples. Only `on_slot` sees the truth."""
    if frames < 1:
        raise InputError(f"a simulation needs 1 frame or more, not {frames}")
    stop = stop or threading.Event()
    site = air.given_site
    with open_session(
        site.for_receiver(),
        detector,
        observers,
        shared_clock=True,
        send=air.schedule,
        lead_slots=_LEAD_SLOTS,
        store=Store(state, site) if state else None,
        threads=threads,
    ) as session:
        recent: deque[np.ndarray] = deque(maxlen=_DIAGNOSED_SLOTS)
        feeds = [Feed(air.sample_rate_hz) for _ in site.receivers]
        with closing(FrontEnds(site, feeds, session, flowgraphs=flowgraphs)) as front_ends:
            sent = 0
            for slot in air.slots(frames, stop.is_set):
                recent.append(slot.samples[0])
                if on_slot:
                    on_slot(slot)
                for feed, samples in zip(feeds, slot.samples, strict=True):
                    feed.put(Chunk(samples))
                front_ends.deliver(wait_s=0)
                sent += slot.truth is not None
                session.tell_progress(sent / frames)
                while _is_ahead(site.link, slot.slot, feeds, session):
                    front_ends.deliver()
            for feed in feeds:
                feed.put(None)
            while front_ends.running:
                front_ends.deliver()
        summary = session.finish()
    if diagnose and not summary.readings and not stop.is_set():
        from bsn_rx.pipeline.diagnosis.diagnose import diagnose_samples

        _log.warning("nothing was decoded in %d frames", summary.frames)
        for sentence in diagnose_samples(np.concatenate(recent), air.sample_rate_hz, site):
            _log.warning("core %d: %s", site.receivers[0].id, sentence)
    return summary


def _is_ahead(link: Link, slot: int, feeds: Sequence[Feed], session: Session) -> bool:
    """Whether the air must wait for the receiver, after this slot."""
    if link.timing != "frames":
        # No command can be late, so only the queues hold the air back.
        return any(feed.waiting >= _QUEUED_SLOTS for feed in feeds)
    due_s = (slot + 1 - _LEAD_SLOTS) * link.slot_s + GAP_SYMBOLS * link.symbol_s
    return due_s > 0 and session.aligner.reported_s < due_s + session.aligner.tolerance_s
