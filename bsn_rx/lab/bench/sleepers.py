"""Times the estimator and the planner as a site lists more sleeping tags."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.session import Session
from bsn_rx.lab.bench.material import RATE_HZ
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk, CoreFrame

_AWAKE = 20
_SIZES = 200, 20_000
_FRAMES, _ROUNDS = 400, 3


@dataclass(frozen=True)
class Cost:
    """Processor time."""

    per_packet_s: float  # matching, decoding, statistics and control, the first plan included
    delivered: float


def sleepy_cell(tags: int = 2000) -> Site:
    """The paper's cell with so many crystal tags, of which 20 answer in the average frame."""
    link = DEFAULT_LINK.model_copy(update={"interval_s": DEFAULT_LINK.slot_s * tags / _AWAKE})
    return paper_site(1, tags, link=link, simulation=Simulation(sample_rate_hz=RATE_HZ))


def bench_sleepers(folder: Path) -> Iterator[tuple[str, str, str, str]]:
    few, many = costs(_SIZES, _FRAMES)
    yield (
        f"Estimator per packet, {_SIZES[1]:,} sleeping tags",
        f"{many.per_packet_s * 1e6:.0f} µs, {many.delivered:.1%} delivered",
        f"{_SIZES[0]} tags {few.per_packet_s * 1e6:.0f} µs, {few.delivered:.1%}",
        f"{many.per_packet_s / few.per_packet_s:.2f}× the time",
    )


def costs(sizes: tuple[int, ...], frames: int) -> list[Cost]:
    """The best of a few runs. The sites take turns, so a busy spell touches all alike."""
    sites = [sleepy_cell(tags) for tags in sizes]
    heard = [_listen(site, frames) for site in sites]
    rounds = [
        [_estimate(site, *air) for site, air in zip(sites, heard, strict=True)]
        for _ in range(_ROUNDS)
    ]
    return [min(runs, key=lambda cost: cost.per_packet_s) for runs in zip(*rounds, strict=True)]


def _listen(site: Site, frames: int) -> tuple[list[CoreFrame], int]:
    """The core's frames, and the packets sent."""
    (core,), heard, sent = site.cores, [], 0
    chain = FrontEnd(site.link, core.id, core.antennas, RATE_HZ)
    for slot in Air(site).slots(frames):
        heard += chain.push(Chunk(slot.samples[0]))
        sent += len(slot.truth.packets) if slot.truth else 0
    return heard, sent


def _estimate(site: Site, frames: list[CoreFrame], sent: int) -> Cost:
    with Session(site.for_receiver(), "best", [], shared_clock=True, send=lambda _: None) as run:
        began = time.thread_time()
        for frame in frames:
            run.add(frame)
        return Cost((time.thread_time() - began) / sent, run.readings / sent)
