"""Evens out hosts whose clocks disagree or are set, which would make one frame look like two.

A core that joins, or whose times jump, is in doubt. The times at which its records arrive put it
roughly right, and it delivers only its own tags. A downlink message or a frame that it has in
common with a trusted core then puts it exactly right.
"""

import logging
import math
from collections import deque
from dataclasses import replace
from typing import Protocol

from bsn_rx.estimator import offsets
from bsn_rx.estimator.align import LOOKAHEAD_FRAMES, Aligner
from bsn_rx.estimator.bursts.blocks import BlockGatherer
from bsn_rx.model import downlink
from bsn_rx.model.streams import CoreFrame, Progress
from bsn_rx.pipeline.live.steps import TOLERATED_SLOTS, Peak, StepWatch
from bsn_rx.radio.plan import Plan

log = logging.getLogger(__name__)

# A core's first records are held back while it times them, and may be this late.
_SETTLING_S, _LATEST_S = 1.0, 2.0
# With nothing in common to go by, a clock that looks right is trusted after this long.
_DOUBT_S = 6.0
# Frames are compared every second, and a message is asked for before 100 ppm can part two hosts.
_COMPARE_EVERY_S, _MESSAGE_EVERY_S = 1.0, 20.0
_COMPARED_FRAMES = 6
# A comparison takes milliseconds, so routine ones take turns, at least this many slots apart.
_TURN_SLOTS = 2
_REMEMBERED_MESSAGES = 16
# Clocks that differ by less than this are equally good to give the site its time.
_AS_GOOD_S = 0.25
_MOST_WARNINGS = 10


class Clock(Protocol):
    """The `time` module, or a stand-in that runs faster."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...


class _Host:
    def __init__(self, core: int) -> None:
        self.core = core
        self.watch: StepWatch | None = None  # None while the core is away
        self.correction_s = 0.0  # takes its times to the site's
        self.presumed_s = 0.0  # the correction, unless arrivals speak against it
        self.at_last_frame_s = 0.0  # the correction then
        self.told_s = 0.0  # how far off the log has said that it is
        self.trusted = False
        self.doubted_at = self.heard_message_at = self.compare_at = -math.inf
        self.frames: deque[offsets.Heard] = deque(maxlen=LOOKAHEAD_FRAMES)  # since the doubt
        self.partner = 0  # counts through the cores to compare with, until one fits


class HostClocks:
    """The site keeps the time of the core whose clock is nearest to this host's."""

    def __init__(self, plan: Plan, aligner: Aligner | BlockGatherer, clock: Clock) -> None:
        self._link, self._keyed, self._clock = plan.site.link, plan.keyed, clock
        self._aligner = aligner if isinstance(aligner, Aligner) else None
        self._hosts = {core.id: _Host(core.id) for core in plan.site.receivers}
        self._margin_s = plan.site.network.delay_s + 2 * self._link.slot_s
        self._tolerance_s = TOLERATED_SLOTS * self._link.slot_s
        self._lead = Peak()  # of the trusted cores, once corrected
        self._messages: dict[bytes, tuple[float, dict[int, float]]] = {}
        self._message_at = self._review_at = self._turn_at = self._now = clock.monotonic()
        self._warnings = 0

    @property
    def want_message(self) -> bool:
        """Whether a downlink message would settle a doubt, or is due as a check."""
        due = len(self._hosts) > 1 and self._now - self._message_at > _MESSAGE_EVERY_S
        return due or any(
            host.heard_message_at < host.doubted_at
            and (not host.trusted or self._now - host.doubted_at < _DOUBT_S)
            for host in self._present()
        )

    def correct(self, record: CoreFrame | Progress) -> CoreFrame | Progress:
        host, self._now = self._hosts[record.core], self._clock.monotonic()
        if not math.isfinite(record.time_s):
            return record
        self._watch(host, record)
        if not host.trusted:
            self._place_roughly(host)
        if host.trusted:
            self._lead.note(record.time_s + host.correction_s - self._now, self._now)
        if isinstance(record, CoreFrame) and self._aligner:
            if record.message and downlink.decode(record.message):
                self._compare_message(host, record)
            if len(self._hosts) > 1:
                self._compare_frames(host, record)
            host.at_last_frame_s = host.correction_s
        if self._now >= self._review_at:
            self._review_at = self._now + 1
            self._follow_best_clock()
        correction_s = host.correction_s
        return replace(record, time_s=record.time_s + correction_s) if correction_s else record

    def lose(self, core: int) -> None:
        """The core has gone. Its clock may be anywhere when it is back."""
        if host := self._hosts.get(core):
            host.watch = None
            self._trust(host, False)

    def _present(self) -> list[_Host]:
        """The cores that are reporting, the most believable first."""
        present = (host for host in self._hosts.values() if host.watch)
        return sorted(present, key=lambda host: (not host.trusted, host.doubted_at))

    def _watch(self, host: _Host, record: CoreFrame | Progress) -> None:
        if joins := host.watch is None:
            host.watch = StepWatch(self._link.slot_s, self._margin_s, self._keyed)
        step_s = host.watch.check(record, self._now)
        if step_s is None and not joins:
            return
        if step_s:
            host.presumed_s = host.at_last_frame_s - step_s
        host.doubted_at = host.compare_at = self._now
        host.frames.clear()
        # What it has reported so far was by the old clock, and stands.
        host.correction_s = self._rough_correction_s(host)
        self._trust(host, False)

    def _rough_correction_s(self, host: _Host) -> float:
        assert host.watch
        wanted_s = self._lead.value - host.watch.lead.value
        late_s = _LATEST_S if self._now - host.doubted_at < _SETTLING_S else 0
        for correction_s in host.presumed_s, 0.0:
            if -self._margin_s < wanted_s - correction_s < self._margin_s + late_s:
                return correction_s
        return wanted_s if math.isfinite(wanted_s) else host.presumed_s

    def _place_roughly(self, host: _Host) -> None:
        self._move(host, self._rough_correction_s(host))
        plausible = host.correction_s in (host.presumed_s, 0.0)
        first = self._present()[0]
        if first is host or (plausible and self._now - host.doubted_at > _DOUBT_S):
            self._trust(host, True)

    def _compare_message(self, host: _Host, frame: CoreFrame) -> None:
        """A message names its slot, so all cores that hear it have timed the same instant."""
        host.heard_message_at = self._message_at = self._now
        first_at, times = self._messages.pop(frame.message, (self._now, {}))
        # The same bytes come again when the slot number has wrapped.
        wrap_s = downlink.SLOT_MODULUS * self._link.slot_s
        if host.core in times or self._now - first_at > wrap_s / 4:
            first_at, times = self._now, {}
        times[host.core] = frame.time_s
        self._messages[frame.message] = first_at, times
        if len(self._messages) > _REMEMBERED_MESSAGES:
            del self._messages[next(iter(self._messages))]
        # A time taken before a doubt may be by another clock.
        heard = [
            each
            for each in self._present()
            if each is host or (each.core in times and each.doubted_at <= each.heard_message_at)
        ]
        first, *others = heard
        for other in others if first.trusted else ():
            self._settle(other, first, times[first.core] + first.correction_s - times[other.core])

    def _compare_frames(self, host: _Host, frame: CoreFrame) -> None:
        host.frames.append(offsets.Heard(frame, self._link))
        if len(host.frames) < _COMPARED_FRAMES or self._now < host.compare_at:
            return
        hurry = not host.trusted and self._now - host.doubted_at < _DOUBT_S
        wait_s, turn_s = _COMPARED_FRAMES * self._link.slot_s, _TURN_SLOTS * self._link.slot_s
        if not hurry:
            if self._now < self._turn_at:
                return
            self._turn_at = self._now + turn_s
            wait_s = max(wait_s, _COMPARE_EVERY_S, 2 * len(self._hosts) * turn_s)
        host.compare_at = self._now + wait_s
        present = self._present()
        betters = [each for each in present[: present.index(host)] if each.trusted]
        if not betters:
            return
        other = betters[host.partner % len(betters)]
        tracks = (offsets.Track(each.frames, each.correction_s) for each in (other, host))
        found = offsets.match(next(tracks), next(tracks), 2 * self._tolerance_s)
        if found and found.sure:
            self._settle(host, other, host.correction_s + found.shift_s)
        else:
            host.partner += 1

    def _settle(self, host: _Host, other: _Host, correction_s: float) -> None:
        if abs(correction_s - host.correction_s) > self._tolerance_s:
            self._move(host, correction_s)
        apart_s = other.correction_s - host.correction_s
        if abs(apart_s - host.told_s) > self._tolerance_s and self._warnings < _MOST_WARNINGS:
            host.told_s, self._warnings = apart_s, self._warnings + 1
            log.warning(
                "the clock of core %d is %+.1f ms from that of core %d; correcting for it. Keep "
                "the hosts in step with NTP",
                *(host.core, 1e3 * apart_s, other.core),
            )
        self._trust(host, True)

    def _move(self, host: _Host, correction_s: float) -> None:
        if self._aligner and correction_s != host.correction_s:
            self._aligner.shift(host.core, correction_s - host.correction_s)
        host.correction_s = correction_s

    def _trust(self, host: _Host, trusted: bool) -> None:
        if trusted and not host.trusted:
            self._review_at = self._now
        host.trusted = trusted
        if trusted:
            host.presumed_s = host.correction_s
        if self._aligner:
            self._aligner.distrust({each.core for each in self._present() if not each.trusted})

    def _follow_best_clock(self) -> None:
        """Corrections keep the site's time steady, but in the end it must be some host's own."""
        site_error_s = self._lead.value + self._now - self._clock.time()
        corrections_s = [host.correction_s for host in self._present() if host.trusted]
        if not corrections_s:
            return
        least_s = min(abs(site_error_s - each) for each in corrections_s)
        good_s = [each for each in corrections_s if abs(site_error_s - each) < least_s + _AS_GOOD_S]
        if not (step_s := -min(good_s, key=abs)):
            return
        for host in self._hosts.values():
            host.correction_s += step_s
            host.presumed_s += step_s
            host.at_last_frame_s += step_s
        lead_s, self._lead = self._lead.value + step_s, Peak()
        self._lead.note(lead_s, self._now)
        if self._aligner:
            self._aligner.step_clock(step_s)
