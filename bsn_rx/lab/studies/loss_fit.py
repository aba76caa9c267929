"""Fits the coefficients of the controller's loss model to simulated packets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import spearmanr

from bsn_rx.estimator.control.losses import Cancelling, Linear, loss_model
from bsn_rx.estimator.control.survey import Measured, Pairs, Survey, mean_noise
from bsn_rx.estimator.layout import Layout
from bsn_rx.estimator.roster import Roster
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from bsn_rx.lab.simulate import simulate
from bsn_rx.lab.studies.allocation import COLOURED
from bsn_rx.lab.studies.tables import markdown
from bsn_rx.model.link import Link
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.simulation import Simulation

# Cores, tags a core, antennas, link and channel: hard enough that `best` loses packets too.
SITES: list[tuple[int, int, int, Link, dict[str, Any]]] = [
    (1, 40, 1, PAPER_LINK, {}),
    (1, 30, 2, DEFAULT_LINK, COLOURED),
    (1, 20, 4, DEFAULT_LINK, COLOURED),
    (3, 25, 1, DEFAULT_LINK, {}),
    (3, 30, 2, PAPER_LINK, {}),
    (3, 20, 4, DEFAULT_LINK, COLOURED),
]
# No coefficient strays further than this factor from its present value.
_RANGE = 100.0
Coefficients = Cancelling | Linear


@dataclass(frozen=True)
class Sample:
    """One site on a random allocation: what the planner would know, and what was lost."""

    detector: str
    link: Link
    layout: Layout
    antennas: np.ndarray
    pairs: Pairs
    noise: np.ndarray
    frames: int
    lost: np.ndarray  # [tags]

    def predict(self, coefficients: Coefficients) -> np.ndarray:
        """-ln of each tag's chance of delivering a packet."""
        known = self.link, self.layout, self.antennas, self.pairs, self.noise
        return loss_model(self.detector, *known, coefficients).costs(self.layout.subchannels)


class _Reports(Observer):
    def __init__(self) -> None:
        self.frames: list[Measured] = []

    def on_frame(self, report: FrameReport) -> None:
        self.frames.append(Measured(report.tags, report.paths, report.noise))


def samples(detector: str, seed: int, frames: int) -> Iterator[Sample]:
    for cores, tags, antennas, link, channel in SITES:
        simulation = Simulation(sample_rate_hz=5e5, **channel)
        site = paper_site(cores, tags, seed, antennas=antennas, link=link, simulation=simulation)
        site, log = site.model_copy(update={"control": Control(policy="none")}), _Reports()
        simulate(Air(site, seed), frames, [log], detector=detector, flowgraphs=False)
        roster, counts = Roster(site.for_receiver(), {}), np.full(cores, antennas)
        survey = Survey(log.frames, roster.ids, counts, link.subchannels)
        pairs = survey.pairs(roster.seen.cores, np.ones(len(roster), bool))
        noise, lost = mean_noise(survey.noise), survey.packets(len(log.frames))[1].sum(axis=1)
        yield Sample(detector, link, roster.seen, counts, pairs, noise, len(log.frames), lost)


def log_loss(coefficients: Coefficients, data: list[Sample]) -> float:
    """The negative log-likelihood of what was lost and delivered, for each packet."""
    total = 0.0
    for sample in data:
        cost = np.maximum(sample.predict(coefficients), 1e-12)
        total += (sample.frames - sample.lost) @ cost - sample.lost @ np.log(-np.expm1(-cost))
    return total / sum(sample.frames * len(sample.lost) for sample in data)


def fit(start: Coefficients, data: list[Sample]) -> Coefficients:
    """By maximum likelihood, over the logarithms so that each stays positive."""

    def scaled(logs: np.ndarray) -> Coefficients:
        return type(start)(*np.exp(logs) * start)

    bounds = [(-np.log(_RANGE), np.log(_RANGE))] * len(start)
    found = minimize(lambda logs: log_loss(scaled(logs), data), np.zeros(len(start)), bounds=bounds)
    return scaled(found.x)


def _ranking(coefficients: Coefficients, data: list[Sample]) -> float:
    """How well the tags of one site are ranked by their losses, on average over the sites."""
    lossy = [sample for sample in data if np.ptp(sample.lost)]
    return float(np.mean([spearmanr(each.predict(coefficients), each.lost)[0] for each in lossy]))


def main(layouts: int = 2, frames: int = 48) -> None:
    """Fit on `layouts` of each site, and judge on as many others."""
    models: list[tuple[Coefficients, list[str]]] = [
        (Cancelling(), ["best"]),
        (Linear(), ["mrc", "zf"]),
    ]
    for present, detectors in models:
        train, test = (
            [each for name in detectors for seed in seeds for each in samples(name, seed, frames)]
            for seeds in (range(layouts), range(layouts, 2 * layouts))
        )
        both = present, fit(present, train)
        rows = [
            [f"`{name}`", *(f"{getattr(each, name):.2g}" for each in both)]
            for name in present._fields
        ]
        rows.append(
            ["Log loss on other layouts", *(f"{log_loss(each, test):.4f}" for each in both)]
        )
        rows.append(["Rank correlation there", *(f"{_ranking(each, test):.2f}" for each in both)])
        print(markdown([" and ".join(detectors), "In use", "Fitted"], rows), end="\n\n", flush=True)
