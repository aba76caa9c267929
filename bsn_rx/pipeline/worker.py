"""A replay's flowgraphs in a process of their own.

Beside the estimator, their threads would spend as long passing Python's lock to and fro as working.
The job goes down the worker's standard input, which then stays open for as long as it is wanted.
Log lines and errors come back on its standard error, and frames over ZeroMQ.
"""

import json
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.frontends import Receiver
from bsn_rx.pipeline.inbox import Inbox

_log = logging.getLogger(__name__)
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import work; work()"


def can_hand_over(recordings: Sequence[Recording]) -> bool:
    """Not so for pipes and archives, whose readers live in this process."""
    try:
        pickle.dumps(list(recordings))
    except (AttributeError, TypeError, pickle.PicklingError):
        return False
    return os.name == "posix"


def run_in_worker(
    site: Site,
    recordings: Sequence[Recording],
    session: Receiver,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[None, None, None]:
    """Yields now and then, until every core has ended. `meanwhile` runs as the worker starts."""
    _log.info(
        "front end: GNU Radio in a second process, a flowgraph for each core, linked by ZeroMQ"
    )
    errors: list[str] = []
    with (
        # A socket's path may be only about 100 bytes long.
        tempfile.TemporaryDirectory(
            dir="/tmp" if len(tempfile.gettempdir()) > 60 else None
        ) as folder,
        closing(Inbox(f"ipc://{Path(folder, 'link')}", site, session)) as inbox,
        subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for this process to handle.
            start_new_session=True,
        ) as worker,
    ):
        assert worker.stdin and worker.stderr
        relay = threading.Thread(target=_relay, args=(worker.stderr, errors), daemon=True)
        relay.start()
        try:
            with suppress(BrokenPipeError):
                pickle.dump((site, list(recordings), inbox.endpoint), worker.stdin)
                worker.stdin.flush()
            meanwhile()
            while inbox.running and worker.poll() is None:
                inbox.deliver()
                yield
        finally:
            status = worker.poll()
            worker.kill()
            relay.join()
    if status is not None or errors:
        why = errors[-1] if errors else f"the front ends' process ended with status {status}"
        raise (InputError if status == 2 else BsnError)(why)


def _relay(lines: Iterable[bytes], errors: list[str]) -> None:
    for line in lines:
        try:
            level, message = json.loads(line)
        except (ValueError, TypeError):
            level, message = logging.WARNING, line.decode(errors="replace").rstrip()
        if level >= logging.ERROR:
            errors.append(message)
        else:
            _log.log(level, "%s", message)


class _Upwards(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        sys.stderr.write(json.dumps([record.levelno, record.getMessage()]) + "\n")


def work() -> None:
    """The worker's whole life. It ends when it is killed, fails, or loses its parent."""
    log = logging.getLogger("bsn_rx")
    log.addHandler(_Upwards())
    log.setLevel(logging.INFO)
    site, recordings, endpoint = pickle.load(sys.stdin.buffer)
    threading.Thread(target=lambda: (sys.stdin.buffer.read(), os._exit(0)), daemon=True).start()
    try:
        from bsn_rx.pipeline.flowgraphs import stream_recordings

        # Several cores' threads take turns anyway, and would crowd the estimator off its processor.
        if len(recordings) > 1 and hasattr(os, "sched_setaffinity"):
            allowed = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, {allowed[os.getpid() % len(allowed)]})
        stream_recordings(site, recordings, endpoint)
    except Exception as error:
        log.error("%s", error if isinstance(error, BsnError | OSError) else repr(error))
        os._exit(2 if isinstance(error, InputError) else 1)
