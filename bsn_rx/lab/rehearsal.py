"""Runs a site's receiver on simulated frames: to time it, and to compile its kernels in advance."""

import gc
import importlib
import time
from dataclasses import dataclass

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.choose import make_aligner, make_estimator
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk

_WARM_UP_FRAMES = 4
_COLLECT_EVERY = 700  # new objects


@dataclass(frozen=True)
class Load:
    """Processor time over air time."""

    front_ends: float  # all of them together
    estimator: float


def rehearse(site: Site, sample_rate_hz: float | None, frames: int) -> Load:
    """The site's link, cores and tags in the default channel; the first frames are not timed."""
    simulation = Simulation(sample_rate_hz=sample_rate_hz)
    cores = tuple(core.model_copy(update={"transmit_antennas": 1}) for core in site.cores)
    air = Air(site.model_copy(update={"simulation": simulation, "cores": cores}))
    link, known = site.link, site.for_receiver()
    chains = [FrontEnd(link, core.id, core.antennas, air.sample_rate_hz) for core in site.receivers]
    aligner, estimator = make_aligner(known, shared_clock=True), make_estimator(known, "best")
    front_ends_s = estimator_s = 0.0
    for index in range(_WARM_UP_FRAMES + frames):
        samples = air.step().samples
        began = time.thread_time()
        for chain, heard in zip(chains, samples, strict=True):
            for frame in chain.push(Chunk(heard)):
                aligner.add(frame)
        framed = time.thread_time()
        for frame_set in aligner.ready():
            estimator.process(frame_set)
        if index >= _WARM_UP_FRAMES:
            front_ends_s += framed - began
            estimator_s += time.thread_time() - framed
    air_s = frames * link.slot_s
    return Load(front_ends_s / air_s, estimator_s / air_s)


def warm_up(site: Site) -> None:
    """Compiling on the first live frame would overflow the radio and break the carrier."""
    # The allocator loads this when it first needs it, which takes as long as 30 frames.
    importlib.import_module("scipy.optimize")
    # Tags that seldom speak would leave the detector with nothing to compile for.
    link = site.link.model_copy(
        update={"interval_s": site.link.interval_s and 2 * site.link.slot_s}
    )
    tags = min(4, link.subchannels * link.training_length)
    # The front end is compiled for each number of antennas.
    counts = sorted({core.antennas for core in site.receivers})
    small = paper_site(len(counts), tags, link=link)
    pairs = zip(small.cores, counts, strict=True)
    cores = tuple(core.model_copy(update={"antennas": count}) for core, count in pairs)
    small = small.model_copy(update={"cores": cores})
    top = max(link.subcarriers) * (1 + link.clock_tolerance)
    rehearse(small, (2 * round(top) + 16) / link.symbol_s, frames=8 if link.own_clocks else 1)
    # A full collection would walk the libraries' objects too, and hold up every thread meanwhile.
    gc.freeze()
    # `bsn` collects seldom, to start sooner. Live, each such collection would last several frames.
    gc.set_threshold(_COLLECT_EVERY)
