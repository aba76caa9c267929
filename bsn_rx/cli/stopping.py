"""Turns Ctrl-C and SIGTERM into a request to stop, so that outputs end on whole records."""

import os
import signal
import threading
import time

from bsn_rx.io.outputs.stderr import takes_output
from bsn_rx.model.interrupt import interrupted

_STALLED_S = 2.0


def stop_on_signals() -> threading.Event:
    """The first signal sets the event; a second one has its usual effect."""
    stop = threading.Event()

    def request(number: int, _frame: object) -> None:
        stop.set()
        interrupted.set()
        signal.signal(number, signal.SIG_DFL)
        signal.signal(signal.SIGURG, lambda *_: None)
        threading.Thread(target=_release_stderr, name="stderr watch", daemon=True).start()

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, request)
    return stop


def _release_stderr() -> None:
    """Should nobody take the log or the table any more, frees the threads that wait to write."""
    while takes_output(_STALLED_S):
        time.sleep(0.1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    for thread in threading.enumerate():
        # Python repeats a write that a signal has interrupted, and it then goes nowhere.
        if thread.ident and thread.is_alive():
            signal.pthread_kill(thread.ident, signal.SIGURG)
