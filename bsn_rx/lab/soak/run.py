"""The soak's script, and its verdict."""

import gc
import math
import resource
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bsn_rx.lab.soak.network import LINK, Network, small_site
from bsn_rx.lab.soak.score import Score
from bsn_rx.model.downlink import SLOT_MODULUS

ROUND_S = 60.0
# Later restarts would hide a leak. Memory is first taken a round after the last.
_ESTIMATOR_RESTARTS = 2
# The tags are hopping then.
_WRAP_AT_S = 46.0
_LEAST_DELIVERY = 0.99
# A leak of one object a frame comes to 2,264 a minute.
_LEVEL_OBJECTS_PER_MINUTE, _LEVEL_MB_PER_MINUTE = 100, 0.1
# Caches and bounded histories move by this much on their own.
_SLACK_OBJECTS, _SLACK_MB = 2000, 2.0


@dataclass(frozen=True)
class Memory:
    minute: int
    objects: int  # blocks that Python has allocated
    resident_mb: float


@dataclass(frozen=True)
class Outcome:
    minutes: int
    score: Score
    events: Counter[str]
    losses: Counter[str]
    memory: list[Memory]  # each minute, once the estimator has restarted for the last time

    @property
    def level(self) -> bool | None:
        """None if the run was too short to tell."""
        if len(self.memory) < 2:
            return None
        first, last = self.memory[0], self.memory[-1]
        minutes = last.minute - first.minute
        return (
            last.objects - first.objects < _SLACK_OBJECTS + _LEVEL_OBJECTS_PER_MINUTE * minutes
            and last.resident_mb - first.resident_mb < _SLACK_MB + _LEVEL_MB_PER_MINUTE * minutes
        )

    @property
    def faults(self) -> list[str]:
        score = self.score
        checks = {
            "readings were repeated": score.repeats > 0,
            "readings were wrong": score.wrong > 0,
            "too few packets were delivered": score.due_delivered < _LEAST_DELIVERY * score.due,
            "memory grew": self.level is False,
        }
        return [fault for fault, found in checks.items() if found]


def soak(minutes: int, seed: int = 0, on_minute: Callable[[int], None] = lambda _: None) -> Outcome:
    score, events, memory = Score(), Counter[str](), []
    first_slot = SLOT_MODULUS - round(_WRAP_AT_S / LINK.slot_s)
    with (
        tempfile.TemporaryDirectory(prefix="bsn-soak-") as folder,
        closing(Network(small_site(), score, Path(folder) / "state.db", first_slot, seed)) as net,
    ):
        net.errors_s[2] = 60.0
        net.start_estimator()
        for core in net.errors_s:
            net.start_core(core)
        for minute in range(minutes):
            for at_s, kind, act in _script(net, minute):
                _run_until(net, score, minute * ROUND_S + at_s)
                act()
                events[kind] += 1
            _run_until(net, score, (minute + 1) * ROUND_S)
            if minute >= _ESTIMATOR_RESTARTS:
                memory.append(_memory(minute + 1))
            on_minute(minute + 1)
    score.add(None, due=False)
    del events[""]
    events["slot wraps"], events["downlink messages"] = net.slot // SLOT_MODULUS, net.messages
    return Outcome(minutes, score, events, +net.losses, memory)


def _script(net: Network, minute: int) -> list[tuple[float, str, Callable[[], None]]]:
    """Each minute's events: when, what they are counted as, and the deed."""

    def step(by_s: float, *cores: int) -> None:
        for core in cores:
            net.errors_s[core] += by_s

    def step_all(by_s: float) -> None:
        step(by_s, *net.errors_s)
        net.clock.error_s += by_s

    sign, slots_s = (-1) ** minute, 2 * LINK.slot_s
    script: list[tuple[float, str, Callable[[], None]]] = [
        (5, "clock steps", partial(step, 0.02 * sign, 2)),
        (10, "clock steps", partial(step, -0.02 * sign, 1)),
        (15, "clock steps", partial(step, slots_s * sign, 2)),
        (20, "clock steps", partial(step, -60 * sign, 2)),
        (25, "core restarts", partial(net.kill_core, 1)),
        (27, "", partial(net.start_core, 1)),
        (40, "clock steps", partial(step_all, 5 * sign)),
        (_WRAP_AT_S - 0.7, "reallocations asked for", net.reallocate),
        (50, "clock steps", partial(step, 60 * sign, 2)),
    ]
    if minute < _ESTIMATOR_RESTARTS:
        script += [(32, "estimator restarts", net.stop_estimator), (33, "", net.start_estimator)]
    return sorted(script, key=lambda event: event[0])


def _run_until(net: Network, score: Score, until_s: float) -> None:
    for _ in range(math.ceil((until_s - net.clock.air_s) / LINK.slot_s)):
        score.add(net.step(), net.whole)


def _memory(minute: int) -> Memory:
    gc.collect()
    try:
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        resident = pages * resource.getpagesize()
    except OSError:
        resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS
    return Memory(minute, sys.getallocatedblocks(), resident / 1e6)
