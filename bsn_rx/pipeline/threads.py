"""How many threads decode the cells of a replay or a simulation."""

from numbers import Integral

from bsn_rx.dsp.crew import processors
from bsn_rx.model.errors import InputError


def decoding_threads(asked: int | None) -> int:
    """By default one for each processor."""
    if asked is None:
        return processors()
    if not isinstance(asked, Integral) or asked < 1:
        raise InputError(f"threads must be a whole number from 1, not {asked!r}")
    return int(asked)
