"""Output files that are claimed before a run, emptied only once it writes, and never left torn."""

import ctypes
import errno
import logging
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from bsn_rx.model.errors import BsnError, InputError

log = logging.getLogger(__name__)
STDOUT = Path("-")
STDIN = Path("/dev/stdin")
STALLED_S = 2.0
_POLL_S = 0.1


class OutputFile:
    """A file, pipe or device. The first failure is kept in `error`, and later writes do nothing.

    It waits for a slow reader without limit, but once `hurried`, gives up on one that has stalled.
    """

    def __init__(self, path: Path, hurried: Callable[[], bool] = lambda: False) -> None:
        self.name = "standard output" if path == STDOUT else str(path)
        self.error: OSError | None = None
        self.lines = 0  # written whole
        self._path, self._hurried = path, hurried
        self._created = path != STDOUT and not os.path.lexists(path)
        self._written = False
        try:
            self._fd = _open(path, hurried)
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        mode = os.fstat(self._fd).st_mode
        self._regular = stat.S_ISREG(mode)
        # The next program in a pipeline usually prints what it reads.
        piped = is_stdout(path) and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))
        self.may_reach_screen = piped or os.isatty(self._fd)
        # GNU Radio and radio drivers print to stdout; that must not land among the records.
        if is_stdout(path) and sys.__stderr__:
            os.dup2(2, 1)

    def write(self, text: str) -> bool:
        """Adds all of `text` and returns True, or leaves none of it in a file and returns False."""
        try:
            if not self.error:
                (self._store if self._regular else self._stream)(text.encode())
        except OSError as error:
            self.error = error
        return self.error is None

    def abandon(self) -> None:
        """Ends a write that waits in another thread."""
        self.error = self.error or OSError(errno.ETIMEDOUT, "it stopped taking data")

    def _store(self, data: bytes) -> None:
        # The shell has already emptied a redirected stdout, or means us to append to it.
        if not self._written and not is_stdout(self._path):
            os.ftruncate(self._fd, 0)
        self._written, done = True, 0
        try:
            while done < len(data):
                done += os.write(self._fd, memoryview(data)[done:])
        except OSError:
            if done:
                with suppress(OSError):
                    os.ftruncate(self._fd, os.lseek(self._fd, -done, os.SEEK_CUR))
            raise
        self.lines += data.count(b"\n")

    def _stream(self, data: bytes) -> None:
        """A pipe with room takes PIPE_BUF bytes whole, so no write blocks or tears a line."""
        poll, done, waited_s = select.poll(), 0, 0.0
        poll.register(self._fd, select.POLLOUT)
        while done < len(data) and not self.error:
            if poll.poll(1000 * _POLL_S):
                end = data.rfind(b"\n", done, done + select.PIPE_BUF) + 1 or done + select.PIPE_BUF
                with suppress(BlockingIOError):  # another writer took the room
                    end = done + os.write(self._fd, data[done:end])
                    self.lines += data.count(b"\n", done, end)
                    done, waited_s = end, 0.0
            elif (waited_s := waited_s + _POLL_S) >= STALLED_S and self._hurried():
                self.abandon()

    def close(self) -> None:
        if is_stdout(self._path):
            ctypes.CDLL(None).fflush(None)
            os.dup2(self._fd, 1)
        os.close(self._fd)
        if self._created and not self._written:
            self._path.unlink(missing_ok=True)


def refuse_overlaps(outputs: Mapping[str, Path], inputs: Iterable[Path]) -> None:
    """Refuses an output, given by its flag, that is an input or another output under any name."""
    owners = {_identity(path): f"{path}, which the run needs" for path in inputs if path != STDOUT}
    if STDIN.is_file():  # as in `bsn replay site.toml - < recording`
        owners[_identity(STDIN)] = "the file on standard input"
    for flag, path in outputs.items():
        identity = _identity(path)
        if identity in owners and identity != _identity(Path(os.devnull)):
            place = "standard output" if path == STDOUT else path
            raise InputError(
                f"{flag} ({place}) would overwrite {owners[identity]}: give it a file of its own"
            )
        owners[identity] = f"the output of {flag}"


def _open(path: Path, hurried: Callable[[], bool]) -> int:
    if is_stdout(path):
        if sys.__stdout__ is None:
            raise InputError("standard output is closed: give --readings FILE")
        return os.dup(1)
    for attempt in count():
        try:
            return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o666)
        except OSError as error:
            if error.errno != errno.ENXIO or not path.is_fifo():
                raise
        if hurried():
            break
        if not attempt:
            log.info("waiting for a reader of %s", path)
        time.sleep(_POLL_S)
    raise BsnError(f"stopped before anything opened {path} for reading")


def is_stdout(path: Path) -> bool:
    return path in (STDOUT, Path("/dev/stdout"))


def _identity(path: Path) -> tuple[int, int] | str:
    """Equal for two names of one file: through links, and also before the file exists."""
    try:
        status = os.fstat(1) if path == STDOUT else path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
