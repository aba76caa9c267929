import logging
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from bsn_rx.estimator.statistics import Statistics
from bsn_rx.io.outputs.open import open_outputs
from bsn_rx.model.observer import Summary
from bsn_rx.model.options import DETECTORS, RunOptions
from bsn_rx.model.reports import FrameReport, Paths, Reading, TagFrame
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Health

FRAME_S = 0.012


def make_site(tags=3, cores=1, names=(), core_name=None, payload=(), positions=True):
    """Tag i + 1 is on subchannel i % 8, in core i % cores + 1."""
    link = {"carrier_hz": 867.5e6, "symbol_s": 1e-4, "subcarriers": list(range(9, 17))}
    return Site(
        link=link | {"training_length": 8, "payload_bytes": 4},
        cores=[
            {"id": i + 1, "antennas": 4, "name": core_name}
            | ({"position_m": (10 * i, 0, 2)} if positions else {})
            for i in range(cores)
        ],
        tags=[
            {"id": i + 1, "core": i % cores + 1, "name": names[i] if i < len(names) else None}
            | ({"position_m": (10 * (i % cores) + np.cos(i), np.sin(i), 0)} if positions else {})
            for i in range(tags)
        ],
        payload=payload,
    )


class Run:
    """Plays the session's part: tag k has an SINR of 10 k and sends 21.11 degrees."""

    def __init__(self, site, observers):
        self.site, self.observers = site, observers
        self.statistics = Statistics(site.link.subchannels)
        self.frames = self.readings = 0
        self.decisions = []

    def frame(self, lost=(), tags=None, health=None, **changes):
        ids = np.arange(1, (len(self.site.tags) if tags is None else tags) + 1)
        cores, subchannels = (ids - 1) % len(self.site.cores), (ids - 1) % 8
        delivered, time_s = ~np.isin(ids, lost), self.frames * FRAME_S
        common = {
            "seq": self.frames % 256, "payload": bytes.fromhex("0000083f"), "frame": self.frames,
            "time_s": time_s, "sinr_db": 12.5, "level_dbfs": -60.25, "phase_deg": 45.0,
            "clock_ppm": -3.5,
        } | changes  # fmt: skip
        readings = [
            Reading(tag=int(tag), core=int(core) + 1, subchannel=int(subchannel), **common)
            for tag, core, subchannel in np.c_[ids, cores, subchannels][delivered]
        ]
        sinr = dict.fromkeys(DETECTORS, 10.0 * ids) | {"mrc": 1.0 * ids}
        frame = TagFrame(
            ids, cores, 0 * ids, subchannels, subchannels, ids > 0, delivered, delivered, sinr
        )
        if health is None:
            health = {core.id: Health() for core in self.site.cores}
        report = FrameReport(
            self.frames, self.frames, time_s, False, None, readings, frame,
            Paths(ids[:0], ids[:0], np.zeros((0, 4), np.complex64)),
            np.ones((len(self.site.cores), 8)), health, np.ones((len(ids), 96), np.complex64),
        )  # fmt: skip
        self.statistics.add(frame)
        self.frames += 1
        self.readings += len(readings)
        for observer in self.observers:
            observer.on_frame(report)

    def decide(self, decision):
        self.decisions.append(decision)
        for observer in self.observers:
            observer.on_decision(decision)

    def end(self, losses=None):
        allocation = {tag.id: tag.id % 8 for tag in reversed(self.site.tags)}
        summary = Summary(
            self.frames, self.readings, self.frames * FRAME_S, "best", self.statistics,
            lambda: allocation, self.decisions, losses or {},
        )  # fmt: skip
        for observer in self.observers:
            observer.on_end(summary)


@pytest.fixture
def site():
    return make_site


@pytest.fixture
def outputs(caplog):
    """Opens the outputs for some flags and gives a Run; `run.stop` is set if they ask to stop."""
    caplog.set_level(logging.INFO, "bsn_rx")

    @contextmanager
    def opened(site=None, inputs=(), live=False, **flags):
        site, stop = site or make_site(), threading.Event()
        with open_outputs(site, RunOptions(**flags), list(inputs), stop, live=live) as observers:
            run = Run(site, observers)
            run.stop = stop
            yield run

    return opened
