"""Where compiled kernels are kept, and when they are stale."""

import logging
import os
import re
import stat
import tempfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_log = logging.getLogger(__name__)
_ROOT = Path(__file__).parents[3]
# Parsing the files instead would add a twentieth of a second to every start.
_IMPORT = re.compile(r"^from (bsn_rx[\w.]*) import (\([^)]*|.*)|^import (bsn_rx[\w.]*)", re.M)


def stamp(source: Path) -> str:
    """A digest of all the source that a kernel in this file may be built from."""
    digests = sorted(_read(path)[0] for path in sources_of(source))
    return f"{zlib.crc32(repr(digests).encode()):08x}"


def sources_of(source: Path) -> set[Path]:
    """The file, and all of this package that it imports at its top level, however indirectly."""
    found, waiting = {source}, [source]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@cache
def _read(source: Path) -> tuple[int, set[Path]]:
    text, modules = source.read_bytes(), []
    for package, names, module in _IMPORT.findall(text.decode()):
        # What is imported from a package may be a module too.
        modules += [module or package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return zlib.crc32(text), {path for path in paths if os.path.isfile(path)}


class _QuickCache(FunctionCache):
    """Loads a kernel without first setting up the compiler, which takes a third of a second.

    Machine code needs only numba's runtime. After a miss, the compiler sets itself up.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def keep_on_disk(compiled: Any) -> None:
    """Numba tries NUMBA_CACHE_DIR, the package's own folder and the user's cache, then gives up."""
    try:
        compiled._cache = _QuickCache(compiled.py_func)
    except RuntimeError:
        if folder := _private_folder():
            config: Any = numba.config
            usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
            try:
                compiled._cache = _QuickCache(compiled.py_func)
            finally:
                config.CACHE_DIR = usual


@cache
def _private_folder() -> Path | None:
    """Among the temporary files. Code is loaded from it, so nobody else may write there."""
    try:
        folder = Path(tempfile.gettempdir(), f"bsn-rx-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        own = (status.st_uid, status.st_mode & ~stat.S_ISGID) == (os.getuid(), stat.S_IFDIR | 0o700)
        if own and os.access(folder, os.W_OK):
            return folder
    except (OSError, AttributeError):
        pass
    _log.warning(
        "there is no folder to keep compiled code in, so every run compiles it again: "
        "set NUMBA_CACHE_DIR to one that you can write to"
    )
    return None
