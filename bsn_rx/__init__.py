"""An open reader for multi-cell backscatter sensor networks.

The names here and in `bsn_rx.blocks` are the public API; see docs/python.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bsn_rx.model.errors import BsnError, InputError

if TYPE_CHECKING:
    from bsn_rx.api import (
        Packet,
        Reading,
        Run,
        Site,
        example_site,
        load_site,
        readings,
        replay,
        simulate,
        sweep,
        vary,
        vectors,
    )

__version__ = "0.1.0"
__all__ = [
    "BsnError",
    "InputError",
    "Packet",
    "Reading",
    "Run",
    "Site",
    "example_site",
    "load_site",
    "readings",
    "replay",
    "simulate",
    "sweep",
    "vary",
    "vectors",
]


def __getattr__(name: str) -> Any:
    # On first use, so that `bsn --help` does not wait for numpy.
    if name in __all__:
        return getattr(import_module("bsn_rx.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
