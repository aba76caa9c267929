"""Which of a site's subcarriers each burst is on, and how far its tag's clock is off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.analysis.bursts import Burst
from bsn_rx.model.link import Link

# An untrimmed RC oscillator is within 10%. Much beyond that, it is another subcarrier.
_FURTHEST = 0.15
_USUAL_ERROR, _LENGTH_DOUBT = 0.035, 0.015


@dataclass(frozen=True)
class TagClock:
    subchannel: int
    error: float  # a fraction; above 0, the clock is fast
    fits_length: bool  # the burst lasts as long as a packet does on this clock


def tag_clocks(bursts: Sequence[Burst], rate_hz: float, link: Link) -> list[TagClock | None]:
    """None for a burst that is near no subcarrier.

    A clock that is far off puts a tag nearer to the next subcarrier than to its own. It stretches
    the packet alike, so the burst's length tells the two apart.
    """
    symbol, clocks = link.symbol_s * rate_hz, list[TagClock | None]()
    for burst in bursts:
        errors = burst.frequency * symbol / np.array(link.subcarriers) - 1
        misfits = np.abs(burst.length * (1 + errors) / (link.packet_symbols * symbol) - 1)
        # Another tag may have cut the burst short, so its length counts for only so much.
        costs = np.minimum(misfits / _LENGTH_DOUBT, 3) ** 2
        costs += (errors / (link.clock_tolerance + _USUAL_ERROR)) ** 2
        allowed = np.abs(errors) <= link.clock_tolerance
        best = int(np.argmin(np.where(allowed | ~allowed.any(), costs, np.inf)))
        clock = TagClock(best, float(errors[best]), bool(misfits[best] < 3 * _LENGTH_DOUBT))
        clocks.append(clock if abs(clock.error) < _FURTHEST else None)
    return clocks
