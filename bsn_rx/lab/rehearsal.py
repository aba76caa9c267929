"""Runs a site's receiver on simulated frames: to time it, and to compile its kernels in advance."""

import gc
import importlib
import time
from dataclasses import dataclass

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.align import Aligner
from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk

_WARM_UP_FRAMES = 4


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
    link, ids = site.link, [core.id for core in site.receivers]
    chains = [FrontEnd(link, core.id, core.antennas, air.sample_rate_hz) for core in site.receivers]
    aligner, estimator = (
        Aligner(link, ids, shared_clock=True),
        Estimator(site.for_receiver(), "best"),
    )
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
    link = site.link
    tags = min(4, link.subchannels * link.training_length)
    # The front end is compiled for each number of antennas.
    counts = sorted({core.antennas for core in site.receivers})
    small = paper_site(len(counts), tags, link=link)
    pairs = zip(small.cores, counts, strict=True)
    cores = tuple(core.model_copy(update={"antennas": count}) for core, count in pairs)
    small = small.model_copy(update={"cores": cores})
    rehearse(small, (2 * max(link.subcarriers) + 16) / link.symbol_s, frames=1)
    # A full collection would walk the libraries' objects too, and hold up every thread meanwhile.
    gc.freeze()
