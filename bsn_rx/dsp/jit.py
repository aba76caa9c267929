"""How this package compiles its inner loops."""

import inspect
import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fast-math: freshly compiled and cached code would round differently, and a seeded run must
# repeat to the last digit. Sums that matter for speed use `simd` instead.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Kernels take constants and helpers from these. Each is read by name, so a move cannot go unseen.
_SHARED_SOURCES = "model/link.py", "model/packet.py", "model/keying.py", "dsp/simd.py", "dsp/jit.py"


class _FirstCompile(event.Listener):
    """Explains the wait."""

    def __init__(self) -> None:
        self._told = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("bsn_rx.")
        if ours and not self._told:
            self._told = True
            logging.getLogger(__name__).info("compiling for this machine: about a minute, once")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _FirstCompile())


@cache
def _stamp(folder: Path) -> str:
    """A digest of all the source that a kernel in this folder may be built from."""
    root = Path(__file__).parents[1]
    sources = [*folder.glob("*.py"), *(root / name for name in _SHARED_SOURCES)]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sorted(sources))):08x}"


def kernel(function: _Function) -> _Function:
    """Called from Python. Compiled on first use, cached on disk, and run without the GIL."""
    # Numba would miss a change in another file that the kernel calls into, and run stale code
    # after an upgrade. It names its cache after the function, so the name carries the digest.
    function.__qualname__ += "_" + _stamp(Path(inspect.getfile(function)).parent)
    compiled: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    return compiled


def inner(function: _Function) -> _Function:
    """Called from kernels. It may neither create nor return arrays.

    That lets it do without reference counts, which cost more than many of these loops do.
    """
    return numba.extending.register_jitable(_nrt=False, **_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """As `inner`, for when the call costs more than the work: it copies every array's header."""
    return numba.extending.register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)
