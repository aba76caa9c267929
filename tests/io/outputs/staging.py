"""Plays a run to the page or the report, with figures that a test sets and so knows."""

from collections import Counter

import numpy as np

from bsn_rx.estimator.statistics import Statistics
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.outputs.web.page import LivePage
from bsn_rx.model.decision import Decision
from bsn_rx.model.observer import Summary
from bsn_rx.model.reports import FrameReport, Paths, Reading, TagFrame
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder
from bsn_rx.model.streams import Health, Spectrum

LINK = {
    "carrier_hz": 867.5e6, "symbol_s": 1e-4, "subcarriers": list(range(8, 24, 2)),
    "training_length": 8, "payload_bytes": 4,
}  # fmt: skip
QUIET_DB, JAMMED_DB = -150.0, -100.0
CLEAN_SINR_DB, JAMMED_SINR_DB = 25.0, -5.0


def staged_site(tags=16, cores=1, names=(), unit="°C", **link):
    places = np.random.default_rng(0).uniform(-9, 9, (tags, 3)).round(1).tolist()
    return Site(
        link=LINK | link,
        cores=[{"id": i + 1, "antennas": 2, "position_m": (4 * i, 0, 2)} for i in range(cores)],
        tags=[
            {"id": i + 1, "core": i % cores + 1, "position_m": places[i]}
            | ({"name": names[i]} if i < len(names) else {})
            for i in range(tags)
        ],
        payload=[{"name": "temperature", "type": "int16", "scale": 0.01, "unit": unit}],
    )


class Stage:
    """Tag k starts on subchannel k - 1, wrapped, and sends k degrees. Change attributes at will."""

    def __init__(self, site, start_s=0.0):
        self.site, self.time_s, self.frames = site, start_s, 0
        self.tally = Tally(site, "best")
        self.decoder = PayloadDecoder(site.payload, site.link.payload_bytes)
        self.observers = [self.tally]
        self.ids = np.array([tag.id for tag in site.tags], np.int64)
        self.homes = (self.ids - 1) % site.link.subchannels
        self.jammed = None  # a subchannel, whose packets are lost
        self.mute = []  # tag ids
        self.health = {core.id: Health(carrier_dbfs=-12.0) for core in site.cores}  # that report
        self.carrier, self.framed = True, True
        self._sent, self._spectrum_s = Counter(), start_s
        self._random = np.random.default_rng(0)

    def watch(self, observer):
        self.observers.append(observer)
        return observer

    def serve(self, address="0", paced=True, **more):
        given = self.site, self.decoder, self.tally, Counter()
        return self.watch(LivePage(address, *given, paced=paced, **more))

    def play(self, seconds):
        for _ in range(round(seconds / self.site.link.slot_s)):
            if self.time_s >= self._spectrum_s:
                self._spectrum_s = self.time_s + 0.19
                for core in self.health:
                    self._tell("on_spectrum", Spectrum(core, self.time_s, 1e6, self._power_db()))
            frame = self._frame() if self.carrier or self.framed else None
            if self.framed:
                self._tell("on_frame", frame)
                self.frames += 1
            self.time_s += self.site.link.slot_s

    def move(self, moves, reason="as staged"):
        """`moves` gives new subchannels by tag id."""
        moves = {tag: (int(self.homes[tag - 1]), new) for tag, new in moves.items()}
        self._tell("on_decision", Decision(self.frames, self.time_s, "reallocate", reason, moves))
        self.play(0.05)  # the commands' way to the tags
        self.homes = self.homes.copy()
        self.homes[[tag - 1 for tag in moves]] = [new for _, new in moves.values()]

    def end(self, recommended=None):
        allocation = dict(zip(self.ids.tolist(), self.homes.tolist(), strict=True))
        summary = Summary(
            self.frames, self.tally.totals.readings, self.frames * self.site.link.slot_s, "best",
            Statistics(self.site.link.subchannels), lambda: allocation | (recommended or {}),
            [], {},
        )  # fmt: skip
        self._tell("on_end", summary)

    def _tell(self, method, record):
        for observer in self.observers:
            if hasattr(observer, method):
                getattr(observer, method)(record)

    def _power_db(self):
        power_db = self._random.normal(-110, 1, 512)
        power_db[256] = -12 if self.carrier else -110
        return power_db

    def _frame(self):
        link, cores = self.site.link, len(self.site.cores)
        every = round((link.interval_s or link.slot_s) / link.slot_s)
        rows = np.flatnonzero((self.ids + self.frames) % every == 0)
        ids, homes, indices = self.ids[rows], self.homes[rows], (self.ids[rows] - 1) % cores
        self._sent.update(ids.tolist())
        listened = np.isin(indices + 1, list(self.health))
        good = listened & (homes != self.jammed) & ~np.isin(ids, self.mute)
        sinr_db = np.where(homes == self.jammed, JAMMED_SINR_DB, CLEAN_SINR_DB)
        sinr = {"best": np.where(listened, 10 ** (sinr_db / 10), np.nan)}
        readings = [
            Reading(
                tag, self._sent[tag] % 256, (100 * tag % 30000).to_bytes(2, "big") + b"\0\0",
                core + 1, self.frames, self.time_s, home, CLEAN_SINR_DB, -70.0, 0.0, float(-tag),
            )
            for tag, core, home in np.c_[ids, indices, homes][good].tolist()
        ]  # fmt: skip
        noise_db = np.where(np.arange(link.subchannels) == self.jammed, JAMMED_DB, QUIET_DB)
        noise = [10 ** (noise_db / 10) * (1 if c.id in self.health else np.nan)
                 for c in self.site.cores]  # fmt: skip
        symbols = np.outer(1 + 0.001j * ids, np.resize([1, -1], 96)).astype(np.complex64)
        return FrameReport(
            self.frames, self.frames, self.time_s, False, None, readings,
            TagFrame(ids, indices, 0 * ids, homes, homes, listened, good, good, sinr),
            Paths(ids[:0], ids[:0], np.zeros((0, 2), np.complex64)),
            np.array(noise), dict(self.health), symbols,
        )  # fmt: skip
