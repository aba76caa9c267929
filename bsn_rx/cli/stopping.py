"""Turns Ctrl-C and SIGTERM into a request to stop, so that outputs end on whole records."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """The first signal sets the event; a second one has its usual effect."""
    stop = threading.Event()

    def request(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, request)
    return stop
