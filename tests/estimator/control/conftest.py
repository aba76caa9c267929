"""A network without samples: the simulator's tag logic and keyer, and a receiver that is told."""

import numpy as np
import pytest

from bsn_rx.estimator.control.controller import Controller
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.io.state import Store
from bsn_rx.lab.sim.channel import Channel
from bsn_rx.lab.sim.layout import complete, paper_site
from bsn_rx.lab.sim.tags import TagLogic
from bsn_rx.model import downlink
from bsn_rx.model.keying import Keyer, message_slots
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Paths, TagFrame
from bsn_rx.model.site.control import Control

LEAD_SLOTS = 2


class Bench:
    """A tag is heard when it is on and 6 dB above the noise. Tests change the public arrays."""

    def __init__(self, site, detector="best", *, seed=0, transmits=True, state=None, submit=None):
        self.rng = np.random.default_rng(seed)
        self.site, self.link = site, site.link
        self.real = complete(site, self.rng)
        self.ids = np.array([tag.id for tag in self.real.tags], int)
        self.cores = np.array([tag.core - 1 for tag in self.real.tags], int)
        self.tags = [TagLogic(tag, site.link, 0.0) for tag in self.real.tags]
        self.gain = np.ones(len(self.ids))
        self.on = np.ones(len(self.ids), bool)
        self.command_loss = np.zeros(len(self.ids))
        self.noise = np.ones((len(site.cores), site.link.subchannels))
        self.blocked = np.zeros(site.link.subchannels, bool)  # by something that the noise hides
        self.drop_messages = False
        self._channel = Channel(self.real)
        self._scale = 1e4  # about 40 dB above the noise at the edge of a cell
        self._keyer, self._on_air = Keyer(site.link), {}
        self._hop = downlink.Hop(0, 0)
        self.slot = self.frame = 0
        self._options = {"transmits": transmits, "lead_slots": LEAD_SLOTS, "submit": submit}
        self._state = state
        self.start(detector)

    def start(self, detector="best"):
        """A new receiver; the tags carry on."""
        self.statistics = Statistics(self.link.subchannels)
        store = Store(self._state, self.site) if self._state else None
        self.controller = Controller(
            self.site.for_receiver(), self.statistics, detector, store=store, **self._options
        )
        self.decisions, self.messages, self.history = [], [], []
        listed = {t.id for t in self.site.tags if None not in (t.core, t.training, t.subchannel)}
        listed |= set(self.controller.placements())
        self.placed = [row for row, tag in enumerate(self.ids) if tag in listed]

    def reboot(self, row, **factory):
        self.tags[row] = TagLogic(self.real.tags[row].model_copy(update=factory), self.link, 0.0)

    def run(self, frames):
        """Returns the decisions made meanwhile."""
        before, end = len(self.decisions), self.frame + frames
        while self.frame < end:
            if self._keyer.take(self.slot)[1]:
                self._frame()
            self.slot += 1
        return self.decisions[before:]

    def assigned(self):
        allocation = self.controller.recommend()
        return np.array([allocation[tag] for tag in self.ids])

    def feasible(self, subchannels):
        return len(set(zip(self.cores, self.training, subchannels, strict=True))) == len(self.ids)

    def _frame(self):
        message, time_s = self._on_air.pop(self.slot, None), self.slot * self.link.slot_s
        for command in message.commands if message else ():
            self._hop = command if isinstance(command, downlink.Hop) else self._hop
        missed = self.rng.random(len(self.ids)) < self.command_loss
        answers = [
            tag.answer(time_s, None if miss else message)
            for tag, miss in zip(self.tags, missed, strict=True)
        ]
        self.subchannels, self.training, _ = np.array(answers, int).reshape(-1, 3).T
        self.history.append(self.subchannels)
        report = self._report(message, time_s)
        self.statistics.add(report.tags)
        messages, decisions = self.controller.observe(report)
        for sent in [] if self.drop_messages else messages:
            assert sent.slot - message_slots(sent, self.link) >= self.slot + LEAD_SLOTS
            assert self._keyer.schedule(sent)
            self._on_air[sent.slot] = downlink.decode(downlink.encode(sent))
        self.messages += messages
        self.decisions += decisions
        self.frame += 1

    def _report(self, message, time_s):
        channels = self._channel.draw(self.rng, 1)[1][0] * self._scale * self.gain[:, None, None]
        power = (abs(channels[np.arange(len(self.ids)), self.cores]) ** 2).sum(axis=1)
        sinr = power / self.noise[self.cores, self.subchannels]
        heard = self.on & (sinr > 4) & ~self.blocked[self.subchannels]
        self.placed += [row for row in np.flatnonzero(heard) if row not in self.placed]
        rows = np.array(self.placed, int)
        hopping = self._hop.covers(self.slot)
        count = self.link.subchannels
        shifts = [downlink.hop_subchannel(0, row, self.slot, count) for row in self.training]
        homes = (self.subchannels - np.array(shifts, int) * hopping) % count
        tags = TagFrame(
            *(column[rows] for column in (self.ids, self.cores, self.training, self.subchannels)),
            homes=homes[rows],
            listened=np.ones(len(rows), bool),
            heard=heard[rows],
            delivered=heard[rows],
            sinr=dict.fromkeys(DETECTORS, np.where(self.on, sinr, 0.5)[rows]),
        )
        tag, core = np.nonzero(heard[rows, None] & np.ones(len(self.noise), bool))
        paths = Paths(tag, core, channels[rows[tag], core].astype(np.complex64))
        noise = self.noise * self.rng.uniform(0.8, 1.2, self.noise.shape)
        return FrameReport(
            self.frame, self.slot, time_s, hopping, message, [], tags, paths, noise, {}, np.zeros(0)
        )


@pytest.fixture
def bench():
    """bench(cores, tags_per_core, ...) or bench(site=...); `control` fills that table."""
    made = []

    def make(cores=1, tags=20, *, site=None, control=None, **options):
        site = site or paper_site(cores, tags, options.get("seed", 0))
        made.append(Bench(site.model_copy(update={"control": Control(**control or {})}), **options))
        return made[-1]

    yield make
    for each in made:
        each.controller.close()
