"""A small live site in one thread: simulated air and clocks around the real receiver.

Front ends, wire, live estimator, controller and state file are those of `bsn run`. The cores and
the estimator talk over TCP on loopback, and each slot waits for the last one's records to arrive.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.io.wire.codec import Command, Status
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.sim.truth import Truth
from bsn_rx.model.downlink import slots_since
from bsn_rx.model.errors import BsnError
from bsn_rx.model.link import Link
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.radio import Radio
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk, CoreFrame, Progress
from bsn_rx.pipeline.live.estimator import Estimating, LiveEstimator
from bsn_rx.radio.plan import plan_site

# Slots of 26.5 ms, so that half an hour goes through every slot number.
LINK = Link(
    carrier_hz=867.5e6, symbol_s=250e-6, subcarriers=(3, 4, 5), training_length=2, payload_bytes=3
)
_RATE_HZ = 64e3
_UNIX_START_S = 1.8e9
_STATUS_EVERY_SLOTS = 4
_WAIT_S, _PATIENCE_S = 0.01, 60.0


def small_site() -> Site:
    """Two cells of three tags, whose random payloads tell every packet from every other."""
    simulation = Simulation(sample_rate_hz=_RATE_HZ, random_payloads=True)
    site = paper_site(2, 3, antennas=2, link=LINK, simulation=simulation)
    radio = Radio(driver="uhd", sample_rate_hz=_RATE_HZ, transmit_gain_db=0)
    cores = tuple(core.model_copy(update={"radio": radio}) for core in site.cores)
    return site.model_copy(update={"cores": cores})


class AirClock:
    """The estimator's host's clocks, which run with the air."""

    def __init__(self) -> None:
        self.air_s = self.error_s = 0.0

    def monotonic(self) -> float:
        return self.air_s

    def time(self) -> float:
        return _UNIX_START_S + self.air_s + self.error_s


class Network:
    """`errors_s` has the error of each core's host's clock, and may be changed at any time."""

    def __init__(self, site: Site, observer: Observer, state: Path, first_slot: int, seed: int = 0):
        self.site, self.clock, self.slot = site, AirClock(), first_slot
        self.errors_s = {core.id: 0.0 for core in site.receivers}
        self.losses: Counter[str] = Counter()
        self.messages = 0
        self._plan, self._air = plan_site(site), Air(site, seed, first_slot)
        self._task = Estimating([observer, _Losses(self.losses)], state=state, open_planner=None)
        self._endpoint, self._first_slot = "tcp://127.0.0.1:*", first_slot
        self._cores: dict[int, tuple[FrontEnd, CoreLink]] = {}
        self._estimator: tuple[LiveEstimator, EstimatorLink] | None = None

    @property
    def whole(self) -> bool:
        return self._estimator is not None and len(self._cores) == len(self.errors_s)

    def start_estimator(self) -> None:
        wire = EstimatorLink(self._endpoint, self.site)
        self._endpoint = wire.endpoint
        self._estimator = LiveEstimator(self._plan, wire, self._task, self.clock), wire
        self._connect(list(self._cores))

    def stop_estimator(self) -> None:
        if self._estimator:
            (estimator, wire), self._estimator = self._estimator, None
            estimator.finish()
            estimator.close()
            wire.close()

    def start_core(self, core: int) -> None:
        antennas = next(each.antennas for each in self.site.cores if each.id == core)
        rate_hz = self._air.sample_rate_hz
        front_end = FrontEnd(self.site.link, core, antennas, rate_hz, self.clock.air_s)
        self._cores[core] = front_end, CoreLink(self._endpoint, core, lossless=False)
        self._connect([core])

    def kill_core(self, core: int) -> None:
        """Its receiver stops without a word. Its carrier stays on."""
        self._cores.pop(core)[1].close()

    def reallocate(self) -> None:
        self._task.requested.set()

    def close(self) -> None:
        for core in list(self._cores):
            self.kill_core(core)
        self.stop_estimator()

    def step(self) -> Truth | None:
        """One slot of air, through to its readings. Returns what the tags sent."""
        slot = self._air.step()
        self.slot = slot.slot + 1
        self.clock.air_s = (self.slot - self._first_slot) * self.site.link.slot_s
        heard = zip(self.errors_s, slot.samples, strict=True)
        sent = sum(self._report(core, samples) for core, samples in heard if core in self._cores)
        if self._estimator:
            estimator = self._estimator[0]
            for _ in range(sent):
                _until(lambda: estimator.step(_WAIT_S))
            estimator.step(0)
        self._obey()
        return slot.truth

    def _report(self, core: int, samples: np.ndarray) -> int:
        """Returns how many frames and marks went out."""
        front_end, link = self._cores[core]
        if self.slot % _STATUS_EVERY_SLOTS == 0:
            link.send(Status(core, self.slot))
        records: list[CoreFrame | Progress] = [*front_end.push(Chunk(samples))]
        records += front_end.progress()
        offset_s = _UNIX_START_S + self.errors_s[core]
        return sum(link.send(replace(each, time_s=each.time_s + offset_s)) for each in records)

    def _obey(self) -> None:
        """All cores key one carrier here, so it is enough that the first of them obeys."""
        first, *_ = [link.receive() for _, link in self._cores.values()] or [[]]
        for message in (record.message for record in first if isinstance(record, Command)):
            slot = self.slot + slots_since(message.slot, self.slot)
            accepted = self._air.schedule(replace(message, slot=slot))
            self.messages += accepted
            self.losses["commands too late to transmit"] += not accepted

    def _connect(self, cores: list[int]) -> None:
        """The air stands still meanwhile, as ZeroMQ redials by the real clock."""
        if self._estimator is None:
            return
        estimator, wire = self._estimator

        def greet(core: int) -> bool:
            self._cores[core][1].send(Status(core, self.slot))
            estimator.step(_WAIT_S)
            return core in wire.statuses

        for core in cores:
            wire.statuses.pop(core, None)
            _until(partial(greet, core))


class _Losses(Observer):
    def __init__(self, losses: Counter[str]) -> None:
        self._losses = losses

    def on_end(self, summary: Summary) -> None:
        self._losses.update(summary.losses)


def _until(done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not done():
        if time.monotonic() > deadline:
            raise BsnError(f"nothing came over the wire for {_PATIENCE_S:g} s")
