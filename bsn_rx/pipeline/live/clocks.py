"""Evens out hosts whose clocks disagree, which would make one frame look like two."""

import logging
from dataclasses import replace

from bsn_rx.model import downlink
from bsn_rx.model.streams import CoreFrame, Progress

log = logging.getLogger(__name__)

_REMEMBERED_MESSAGES = 16
# Frames are matched within 0.4 of a slot.
_TOLERATED_SLOTS = 0.2


class HostClocks:
    """A message names its slot, so all cores that hear it have timed the same instant.

    Each core's times are moved onto those of the first in `core_ids` that heard the message too.
    """

    def __init__(self, slot_s: float, core_ids: list[int]) -> None:
        self._slot_s, self._order = slot_s, core_ids
        self._corrections_s = dict.fromkeys(core_ids, 0.0)
        self._heard: dict[bytes, dict[int, float]] = {}
        self._warned: set[int] = set()

    def correct(self, record: CoreFrame | Progress) -> CoreFrame | Progress:
        if isinstance(record, CoreFrame) and record.message and downlink.decode(record.message):
            self._compare(record)
        correction_s = self._corrections_s[record.core]
        return replace(record, time_s=record.time_s + correction_s) if correction_s else record

    def forget(self, core: int) -> None:
        self._corrections_s[core] = 0.0
        self._heard.clear()

    def _compare(self, frame: CoreFrame) -> None:
        times = self._heard.setdefault(frame.message, {})
        if frame.core in times:  # the same bytes again, after the slot number has wrapped
            times.clear()
        times[frame.core] = frame.time_s
        if len(self._heard) > _REMEMBERED_MESSAGES:
            del self._heard[next(iter(self._heard))]
        first = min(times, key=self._order.index)
        for core, time_s in times.items():
            wanted_s = times[first] + self._corrections_s[first] - time_s
            if abs(wanted_s - self._corrections_s[core]) > _TOLERATED_SLOTS * self._slot_s:
                self._corrections_s[core] = wanted_s
                self._warn(core, first, wanted_s)

    def _warn(self, core: int, first: int, correction_s: float) -> None:
        if core not in self._warned:
            self._warned.add(core)
            log.warning(
                "the clock of core %d is %+.1f ms from that of core %d; correcting for it. Keep "
                "the hosts in step with NTP, or a reading may repeat before this is noticed",
                *(core, -1e3 * correction_s, first),
            )
