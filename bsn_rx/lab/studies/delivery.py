"""Delivery against tags per core on the paper's 7-core network."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.session import Session
from bsn_rx.lab.score import Score
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.studies.genie import Genie
from bsn_rx.lab.studies.tables import markdown, share, total, where
from bsn_rx.lab.sweep import sweep
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk

LOADS = range(10, 41, 5)
GENIE = "every channel known"
UNPREDICTABLE = "best, random payloads"
RECEIVERS = (*DETECTORS, UNPREDICTABLE, GENIE)


def measure(
    site: Site, frames: int, seed: int, receivers: Sequence[str] = (*DETECTORS, GENIE)
) -> Counter[str]:
    """Packets that each receiver delivers from the same samples, and those "sent" and "wrong"."""
    air, link, counts = Air(site, seed), site.link, Counter[str]()
    rate_hz = air.sample_rate_hz
    front_ends = [FrontEnd(link, core.id, core.antennas, rate_hz) for core in site.receivers]
    scores = {detector: Score(link) for detector in receivers if detector != GENIE}
    with contextlib.ExitStack() as stack:
        sessions = [
            stack.enter_context(Session(site.for_receiver(), detector, [score], shared_clock=True))
            for detector, score in scores.items()
        ]
        for _ in range(frames + 1):
            slot = air.step()
            pairs = zip(front_ends, slot.samples, strict=True)
            heard = [frame for front_end, x in pairs for frame in front_end.push(Chunk(x))]
            for session, score in zip(sessions, scores.values(), strict=True):
                score.on_slot(slot)
                for frame in heard:
                    session.add(frame)
            counts["sent"] += len(slot.truth.packets) if slot.truth else 0
            if slot.truth and GENIE in receivers:
                genie = Genie(link, rate_hz, slot.truth, np.array([each.vectors for each in heard]))
                counts[GENIE] += genie.delivered().sum()
        for session in sessions:
            session.finish()
    for detector, score in scores.items():
        counts[detector] = sum(score.delivered.values())
        counts["wrong"] += score.wrong
    return counts


def measure_unpredictable(site: Site, frames: int, seed: int) -> Counter[str]:
    """`best` on the same fades and noise, when a tag's payloads say nothing about its next."""
    simulation = site.simulation.model_copy(update={"random_payloads": True})
    counts = measure(site.model_copy(update={"simulation": simulation}), frames, seed, ["best"])
    return Counter({UNPREDICTABLE: counts["best"], "wrong": counts["wrong"]})


def _both_payloads(frames: int, load: int, seed: int) -> dict[str, int]:
    site = paper_site(7, load, seed)
    counts = measure(site, frames, seed) + measure_unpredictable(site, frames, seed)
    return {name: counts[name] for name in ("sent", "wrong", *RECEIVERS)}


def main(layouts: int, frames: int, plot: Path, executor: Executor | None = None) -> None:
    table = sweep(partial(_both_payloads, frames), {"load": LOADS}, range(layouts), executor)
    by_load = [where(table, load=load) for load in LOADS]
    percent = np.array([[100 * share(runs, name) for name in RECEIVERS] for runs in by_load])
    rows = [
        [str(load), *(f"{value:.2f}%" for value in values), str(total(runs, "wrong"))]
        for load, values, runs in zip(LOADS, percent, by_load, strict=True)
    ]
    print(markdown(["Tags per core", *RECEIVERS, "wrong or repeated"], rows))
    _draw(percent, plot)


def _draw(percent: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8.5, 3.8), layout="constrained")
    whole, top = figure.subplots(1, 2)
    styles = ("C1s-", "C2^-", "C0o-", "C9d-", "k--")
    for name, values, style in zip(RECEIVERS, percent.T, styles, strict=True):
        whole.plot(LOADS, values, style, label=name)
        if name not in ("mrc", "zf"):
            top.plot(LOADS, values, style)
    whole.set(ylabel="Packets delivered (%)", ylim=(0, 103), title="7 cores, random allocation")
    whole.legend(loc="center right", bbox_to_anchor=(1, 0.6))
    top.set_title("The top, enlarged")
    for axes in (whole, top):
        axes.set_xlabel("Tags per core")
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100, format="png")
