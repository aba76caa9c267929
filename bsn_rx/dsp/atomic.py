"""What kernels need to share an int64 array between threads, which numba does not offer.

A thread that reads a value also sees all that the writer did before writing it.
"""

import os
from collections.abc import Callable
from typing import Any

from numba import extending, types

from bsn_rx.dsp.jit import inlined

intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_Typed = tuple[Any, Callable[..., Any]]
# About 50 µs. Most waits are shorter, and on a busy machine giving way costs milliseconds.
_PATIENCE = 100_000
_give_way: Any = types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", types.void()
)


@inlined
def wait(looks: int) -> int:
    """Call after each look in vain, with its last answer or 0. In time it lets others run."""
    if looks > _PATIENCE:
        _give_way()
    return looks + 1


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def read(_typing: Any, array: Any, at: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(array, types.intp), generate


@intrinsic
def write(_typing: Any, array: Any, at: Any, value: Any) -> _Typed:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store_atomic(values[2], _address(context, builder, signature, values), "release", 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.int64), generate


@intrinsic
def advance(_typing: Any, array: Any, at: Any, seen: Any) -> _Typed:
    """Add 1 to the entry if it is still `seen`. Of several threads that try, one gets True."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, after = _address(context, builder, signature, values), values[2].type(1)
        outcome = builder.cmpxchg(address, values[2], builder.add(values[2], after), "seq_cst")
        return builder.extract_value(outcome, 1)

    return types.boolean(array, types.intp, types.int64), generate
