"""Output files that are claimed before a run, emptied only once it writes, and never left torn."""

import ctypes
import os
import select
import stat
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from bsn_rx.model.errors import InputError

STDOUT = Path("-")
STDIN = Path("/dev/stdin")


class OutputFile:
    """A file, pipe or device. The first failure is kept in `error`, and later writes do nothing."""

    def __init__(self, path: Path) -> None:
        self.name = "standard output" if path == STDOUT else str(path)
        self.error: OSError | None = None
        self._path = path
        self._created = path != STDOUT and not os.path.lexists(path)
        self._written = False
        try:
            self._fd = _open(path)
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        mode = os.fstat(self._fd).st_mode
        self._regular = stat.S_ISREG(mode)
        # The next program in a pipeline usually prints what it reads.
        piped = _is_stdout(path) and (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))
        self.may_reach_screen = piped or os.isatty(self._fd)
        # GNU Radio and radio drivers print to stdout; that must not land among the records.
        if _is_stdout(path) and sys.__stderr__:
            os.dup2(2, 1)

    def write(self, text: str) -> bool:
        """Adds all of `text` and returns True, or leaves none of it in a file and returns False."""
        if self.error:
            return False
        data, done = memoryview(text.encode()), 0
        try:
            # The shell has already emptied a redirected stdout, or means us to append to it.
            if self._regular and not self._written and not _is_stdout(self._path):
                os.ftruncate(self._fd, 0)
            self._written = True
            while done < len(data):
                try:
                    done += os.write(self._fd, data[done:])
                except BlockingIOError:  # a parent process made the pipe non-blocking
                    select.select([], [self._fd], [])
        except OSError as error:
            self.error = error
            if self._regular and done:
                with suppress(OSError):
                    os.ftruncate(self._fd, os.lseek(self._fd, -done, os.SEEK_CUR))
        return self.error is None

    def close(self) -> None:
        if _is_stdout(self._path):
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


def _open(path: Path) -> int:
    if not _is_stdout(path):
        return os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    if sys.__stdout__ is None:
        raise InputError("standard output is closed: give --readings FILE")
    return os.dup(1)


def _is_stdout(path: Path) -> bool:
    return path in (STDOUT, Path("/dev/stdout"))


def _identity(path: Path) -> tuple[int, int] | str:
    """Equal for two names of one file: through links, and also before the file exists."""
    try:
        status = os.fstat(1) if path == STDOUT else path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
