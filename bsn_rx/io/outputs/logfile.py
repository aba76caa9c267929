"""A file of records, a line each, that outlasts restarts and log rotation."""

import fcntl
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

from bsn_rx.io.outputs.files import OutputFile, is_stdout

log = logging.getLogger(__name__)


class LogFile(OutputFile):
    """Each file that it writes to has `header` once, at the top. JSON lines have none.

    With `keep`, it adds to the records that are there instead of replacing them.
    """

    def __init__(self, path: Path, hurried: Callable[[], bool], header: str, keep: bool) -> None:
        super().__init__(path, hurried)
        self.records = 0  # written whole
        self._header, self._keep = header and header + "\n", keep
        self._named = self._regular and not is_stdout(path)
        if self._regular:
            # Or a write after copy-and-truncate would leave a hole of NUL bytes before it.
            fcntl.fcntl(self._fd, fcntl.F_SETFL, fcntl.fcntl(self._fd, fcntl.F_GETFL) | os.O_APPEND)

    def begin(self) -> None:
        if not self._written:
            self.add([])

    def add(self, records: list[str]) -> bool:
        """False if they could not all be written."""
        try:
            opening = "" if self.error else self._opening()
        except OSError as error:
            self.error, opening = error, ""
        before = self.lines + opening.count("\n")
        written = self.write(opening + "\n".join([*records, ""]))
        self.records += max(self.lines - before, 0)
        return written

    def _opening(self) -> str:
        """Follows the file's name to the file that now has it, and gives what must come first."""
        first, self._written = not self._written, True
        if not self._regular:
            return self._header if first else ""
        if self._named and self._rotated():
            self._reopen()
        if first and self._named and not self._keep:
            os.ftruncate(self._fd, 0)
        if not os.fstat(self._fd).st_size:
            return self._header
        return self._resume() if first else ""

    def _resume(self) -> str:
        expected = (self._header or "{").encode()
        try:
            with open(self._path if self._named else f"/dev/fd/{self._fd}", "rb") as file:
                start = file.read(len(expected))
                file.seek(-1, os.SEEK_END)
                # A power cut may have left half a line.
                line_end = "" if file.read() == b"\n" else "\n"
        except OSError:  # we may write it but not read it
            return ""
        if start == expected or not self._named:
            return line_end + ("" if start == expected else self._header)
        path = self._path.resolve()
        names = (path.with_name(f"{path.stem}.old{n}{path.suffix}") for n in count(1))
        aside = path.rename(next(name for name in names if not os.path.lexists(name)))
        log.warning("%s holds other columns or another format, so it is now %s", self.name, aside)
        self._reopen()
        return self._header

    def _rotated(self) -> bool:
        with suppress(FileNotFoundError):
            return not os.path.samestat(os.stat(self._path), os.fstat(self._fd))
        return True

    def _reopen(self) -> None:
        fd = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        os.close(self._fd)
        self._fd = fd
