"""Tells a packet that another core has reported from one that the tag has sent again."""

from collections import OrderedDict
from collections.abc import Set

from bsn_rx.model.packet import Packet

# Far more than can arrive within the window, however the cores' clocks jump.
_MOST_KEPT = 1 << 16


class Repeats:
    """Cores may disagree on the time by up to `window_s`, but each hears a packet only once."""

    def __init__(self, window_s: float, same_core_s: float) -> None:
        self._window_s, self._same_core_s = window_s, same_core_s
        # For each content, each time that it was sent: when, and who heard it. Oldest first.
        self._sent: OrderedDict[Packet, list[tuple[float, set[int]]]] = OrderedDict()

    def is_new(self, packet: Packet, time_s: float, core: int, heard_by: Set[int]) -> bool:
        """`core` has read it, and all of `heard_by` are known to have heard the same."""
        sent = self._sent.pop(packet, [])
        self._sent[packet] = sent = [
            each for each in sent if abs(each[0] - time_s) < 2 * self._window_s
        ]
        matches = [
            (abs(then_s - time_s), index)
            for index, (then_s, cores) in enumerate(sent)
            if abs(then_s - time_s) < (self._same_core_s if core in cores else self._window_s)
        ]
        if matches:
            sent[min(matches)[1]][1].update(heard_by, [core])
        else:
            sent.append((time_s, {core, *heard_by}))
        while (
            len(self._sent) > _MOST_KEPT
            or next(iter(self._sent.values()))[-1][0] < time_s - 4 * self._window_s
        ):
            self._sent.popitem(last=False)
        return not matches
