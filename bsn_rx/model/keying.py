"""How the carrier is keyed: sync gaps, and messages as the intervals between short gaps.

    ‾‾‾|_|‾|_|‾‾‾|_|‾‾|_|‾‾‾‾‾‾|________|‾‾‾
         <--><-----><--->  3 T   sync gap

Each gap of a message lasts T/2. The time from one gap's end to the next one's carries two bits,
most significant first: 1, 1.5, 2 or 2.5 T for 0 to 3. Timing like edges cancels an envelope
detector's unequal rise and fall. A message takes the place of the frames in the slots before the
one that it names, so the slot grid never moves and a core that misses a message stays in step.
"""

import math

import numpy as np

from bsn_rx.model import downlink
from bsn_rx.model.link import GAP_SYMBOLS, Link

PULSE_SYMBOLS = 0.5
SHORTEST_INTERVAL_SYMBOLS = 1.0
INTERVAL_STEP_SYMBOLS = 0.5
# Carrier between a message's last gap and the sync gap; also kept free before its first gap.
LEAD_SYMBOLS = 3.0
LONGEST_MESSAGE_SYMBOLS = 4 * downlink.MAX_MESSAGE_BYTES * 2.5 + PULSE_SYMBOLS + LEAD_SYMBOLS


def message_gaps(message: downlink.Message) -> np.ndarray:
    """[gaps, 2] start and end of each gap, in symbols from the start of `message.slot` (< 0)."""
    bits = np.unpackbits(np.frombuffer(downlink.encode(message), np.uint8))
    intervals = SHORTEST_INTERVAL_SYMBOLS + INTERVAL_STEP_SYMBOLS * (2 * bits[::2] + bits[1::2])
    ends = np.concatenate([[0.0], np.cumsum(intervals)]) - intervals.sum() - LEAD_SYMBOLS
    return np.stack([ends - PULSE_SYMBOLS, ends], axis=1)


def message_slots(message: downlink.Message, link: Link) -> int:
    """How many slots before `message.slot` the message occupies."""
    return math.ceil((LEAD_SYMBOLS - message_gaps(message)[0, 0]) / link.slot_symbols)


def read_intervals(gap_ends: np.ndarray) -> bytes:
    """The bytes in the last unbroken run of gaps, given their ends in symbols; unchecked."""
    values = np.rint((np.diff(gap_ends) - SHORTEST_INTERVAL_SYMBOLS) / INTERVAL_STEP_SYMBOLS)
    breaks = np.flatnonzero((values < 0) | (values > 3))
    run = values[breaks[-1] + 1 if len(breaks) else 0 :].astype(np.uint8)
    run = run[len(run) % 4 :]
    return np.packbits(np.stack([run >> 1, run & 1], axis=1)).tobytes()


class Keyer:
    """The gaps of a core's carrier, slot by slot. Given the same messages, all cores agree."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._message_gaps: dict[int, np.ndarray] = {}
        self._next_slot: int | None = None

    def schedule(self, message: downlink.Message) -> bool:
        """Queue a message. False if its slots have gone out already or are taken."""
        slots = range(message.slot - message_slots(message, self._link), message.slot)
        late = self._next_slot is not None and slots[0] < self._next_slot
        if late or any(slot in self._message_gaps for slot in range(slots[0] - 1, slots[-1] + 2)):
            return False
        length, gaps = self._link.slot_symbols, message_gaps(message)
        for slot in slots:
            inside = np.clip(gaps + (message.slot - slot) * length, 0, length)
            self._message_gaps[slot] = inside[inside[:, 1] > inside[:, 0]]
        return True

    def take(self, slot: int) -> tuple[np.ndarray, bool]:
        """The slot's gaps, [gaps, 2] in symbols from its start, and whether it holds a frame."""
        self._next_slot = slot + 1
        for passed in [queued for queued in self._message_gaps if queued < slot]:
            del self._message_gaps[passed]
        if slot in self._message_gaps:
            return self._message_gaps.pop(slot), False
        return np.array([[0.0, GAP_SYMBOLS]]), True


def envelope(edges: np.ndarray, samples: int) -> np.ndarray:
    """The keyed amplitude, 0 to 1, for gaps given as [gaps, 2] in samples, in order.

    Sample n stands for the time from n - 1/2 to n + 1/2, so an edge within it gives a fraction.
    """
    if not len(edges):
        return np.ones(samples, np.float32)
    dark_at_ends = np.cumsum(edges[:, 1] - edges[:, 0])
    dark = np.stack([np.concatenate([[0.0], dark_at_ends[:-1]]), dark_at_ends], axis=1)
    dark_so_far = np.interp(np.arange(samples + 1) - 0.5, edges.ravel(), dark.ravel())
    return (1 - np.diff(dark_so_far)).astype(np.float32)
