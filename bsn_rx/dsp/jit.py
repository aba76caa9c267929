"""How this package compiles its inner loops."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba

from bsn_rx.dsp.compiling.cache import keep_on_disk, stamp
from bsn_rx.dsp.compiling.linking import LinkOnly
from bsn_rx.dsp.compiling.waiting import compile_aside

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fast-math: freshly compiled and cached code would round differently, and a seeded run must
# repeat to the last digit. Sums that matter for speed use `simd` instead.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS = _OPTIONS | {"_nrt": False, "pipeline_class": LinkOnly}


def kernel(function: _Function) -> _Function:
    """Called from Python. Compiled on first use, cached on disk, and run without the GIL."""
    # Numba would miss a change in another file that the kernel calls into, and run stale code
    # after an upgrade. It names its cache after the function, so the name carries the digest.
    source = Path(inspect.getfile(function))
    function.__qualname__ += "_" + stamp(source)
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(compiled)
    compiled.compile = partial(compile_aside, compiled.compile, source.parent.name)
    return compiled


def inner(function: _Function) -> _Function:
    """Called from kernels. It may neither create nor return arrays.

    That lets it do without reference counts, which cost more than many of these loops do.
    """
    return numba.extending.register_jitable(**_INNER_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """As `inner`, for when the call costs more than the work: it copies every array's header."""
    return numba.extending.register_jitable(forceinline=True, **_INNER_OPTIONS)(function)
