"""The time grid of the vectors for tags on their own clocks: several steps to a symbol.

A step's correlators are weighted by a triangle that reaches to the middles of the steps before and
after it, and their phase is zero at its own middle.
"""

import math

from bsn_rx.model.link import GUARD_SYMBOLS, LATEST_START_SYMBOLS, Link

# A frame's steps begin this long after time zero, when the carrier has settled.
FRAME_LEAD_SYMBOLS = 2
# Four steps a symbol pass a subcarrier that is this many cycles a symbol off, within 1.2 dB.
_REACH_OF_FOUR = 0.8
_SYMBOLS_AFTER_PACKET = 4


def steps_per_symbol(link: Link) -> int:
    furthest = link.clock_tolerance * max(link.subcarriers)
    return 4 * max(1, math.ceil(furthest / _REACH_OF_FOUR))


def block_symbols(link: Link) -> int:
    """How much air one record covers: a block of a free stream, or the lit part of a frame."""
    if link.timing == "free":
        return link.slot_symbols
    last = GUARD_SYMBOLS + LATEST_START_SYMBOLS + link.packet_symbols + link.stretch_symbols
    return last + _SYMBOLS_AFTER_PACKET - FRAME_LEAD_SYMBOLS


def vector_length(link: Link) -> int:
    """The length of the last axis of `CoreFrame.vectors`."""
    return block_symbols(link) * steps_per_symbol(link) if link.own_clocks else link.packet_symbols
