"""Sites of tags on their own clocks, a transmitter that is not the simulator, and a scorer."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.session import Session
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.lab.simulate import simulate
from bsn_rx.model.link import Link
from bsn_rx.model.observer import Observer
from bsn_rx.model.packet import Packet
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk


def link_with(**keys):
    return Link(**DEFAULT_LINK.model_dump() | {"clock_ppm": 1e4} | keys)


FREE = link_with(timing="free")
GEN2 = Link(
    carrier_hz=915e6,
    symbol_s=25e-6,
    subcarriers=(1,),
    packet="gen2-miller2",
    timing="free",
    clock_ppm=4e4,
)


def cells(cores, count, link, antennas=4, seed=0, **simulation):
    settings = Simulation(**simulation)
    return paper_site(cores, count, seed, antennas=antennas, link=link, simulation=settings)


class Reports(Observer, list):
    def on_frame(self, report):
        self.append(report)

    @property
    def readings(self):
        return [reading for report in self for reading in report.readings]


@dataclass
class Outcome:
    reports: Reports
    summary: object
    truths: list
    delivered: float


def run(site, frames, seed=0, detector="best"):
    """The closed loop. Fails on any wrong or repeated reading."""
    reports, slots = Reports(), []
    summary = simulate(
        Air(site, seed),
        frames,
        [reports],
        detector=detector,
        flowgraphs=False,
        on_slot=lambda slot: slots.append(slot.truth),
    )
    truths = [truth for truth in slots if truth]
    sent = Counter(packet for truth in truths for packet in truth.packets)
    read = Counter(Packet(each.tag, each.seq, each.payload) for each in reports.readings)
    assert not read - sent
    return Outcome(reports, summary, truths, read.total() / max(sent.total(), 1))


def square_wave(link, symbols, cycles, start_s, error, count, rate_hz, duty=0.5):
    """A tag's switch with its fundamental at amplitude 1, through a radio's filter."""
    own = (np.arange(count) / rate_hz - start_s) * (1 + error) / link.symbol_s
    harmonics = np.arange(1, int(rate_hz * link.symbol_s / 2.2 / cycles) + 1)[:, None]
    sizes = np.sin(np.pi * harmonics * duty) / harmonics / np.sin(np.pi * duty)
    wave = (sizes * np.cos(harmonics * (2 * np.pi * cycles * own + 0.7))).sum(axis=0)
    # A sample across a symbol's edge holds some of both.
    half = (1 + error) / (link.symbol_s * rate_hz) / 2
    sums = np.concatenate([[0], np.cumsum(symbols)])
    before, after = (np.interp(own + side, np.arange(len(sums)), sums) for side in (-half, half))
    return wave * (after - before) / (2 * half)


def receiver(field, rate_hz, cfo_hz=0.0, noise=0.0, seed=0):
    """`field` [samples, antennas] with a carrier at half of full scale, as a radio samples it."""
    count, antennas = field.shape
    turning = np.exp(2j * np.pi * cfo_hz / rate_hz * np.arange(count))[:, None]
    samples = (field + 0.5 * np.exp(1j * np.arange(antennas))) * turning
    hiss = np.random.default_rng(seed).standard_normal((count, 2 * antennas)).view(complex)
    return (samples + noise * hiss / 2**0.5).astype(np.complex64)


def read_chunks(link, streams, rate_hz, detector="best"):
    """The reports on one list of chunks for each core, with no tags listed."""
    cores = [{"id": n, "antennas": own[0].samples.shape[1]} for n, own in enumerate(streams)]
    site, reports = Site(link=link, cores=cores), Reports()
    with Session(site.for_receiver(), detector, [reports], shared_clock=False) as session:
        for core, chunks in zip(site.cores, streams, strict=True):
            front_end = FrontEnd(link, core.id, core.antennas, rate_hz)
            blocks = [block for chunk in chunks for block in front_end.push(chunk)]
            for block in blocks + front_end.flush():
                session.add(block)
        session.finish()
    return reports


def read(link, samples, rate_hz, detector="best"):
    return read_chunks(link, [[Chunk(samples)]], rate_hz, detector).readings
