"""Keeps a stalled reader of the log from holding up a live run."""

import logging
import select
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

_WAIT_S = 0.05


def takes_output(wait_s: float = 0.0) -> bool:
    """Whether a line written to stderr would return at once, if only with an error."""
    poll = select.poll()
    poll.register(2, select.POLLOUT)
    return bool(poll.poll(1000 * wait_s))


@contextmanager
def log_without_waiting(losses: Counter[str]) -> Iterator[None]:
    """The pipe or terminal is the log's queue. Lines that it has no room for are counted."""
    stalled = False

    def fits(_record: logging.LogRecord) -> bool:
        nonlocal stalled
        stalled = not takes_output(0 if stalled else _WAIT_S)
        if stalled:
            losses["log lines dropped"] += 1
        return not stalled

    handlers = list(logging.getLogger("bsn_rx").handlers)
    for handler in handlers:
        handler.addFilter(fits)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(fits)
