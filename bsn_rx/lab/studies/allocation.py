"""The control loop at sample level: policies on fresh frames, an interferer, and lost commands."""

import logging
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import typer

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from bsn_rx.lab.sim.truth import Slot
from bsn_rx.lab.simulate import simulate
from bsn_rx.lab.studies.score import Score, markdown
from bsn_rx.model.decision import Decision
from bsn_rx.model.link import Link
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation

_log = logging.getLogger(__name__)
# Enough for the measurement and the first assignments. Only later frames are scored.
SETTLING_FRAMES = 60
_COMPARISON = ("Allocation", "Delivered", "Lost", "Worst tag")
_POLICIES = {"none": "random", "paper": "paper", "coordinated": "coordinated"}
# The noise falls by 13 dB from the first subchannel to the last.
COLOURED: dict[str, Any] = {"noise_corner_hz": 1e6, "noise_slope_db_per_decade": 30}
_DISTURBED_FRAME = 120
_RECOVERY_FRAMES = 50


@dataclass(frozen=True)
class Run:
    """A simulated run. Arrays are [frames] or [frames, tags], with tags in the site's order."""

    times_s: np.ndarray
    delivered: np.ndarray  # bool
    subchannels: np.ndarray  # where each tag really answered; -1 if it was silent
    training: np.ndarray
    decisions: list[Decision]
    assigned: np.ndarray  # [tags] the allocation at the end

    def frames_of(self, action: str) -> list[int]:
        return [decision.frame for decision in self.decisions if decision.action == action]


class _Tally(Score):
    def __init__(self, site: Site, frames: int) -> None:
        super().__init__(site.link.slot_s)
        self._column = {tag.id: column for column, tag in enumerate(site.tags)}
        self._frame_of: dict[int, int] = {}
        self.times_s = np.zeros(frames)
        self.got = np.zeros((frames, len(site.tags)), bool)
        self.places = np.full((2, frames, len(site.tags)), -1)

    def on_slot(self, slot: Slot) -> None:
        super().on_slot(slot)
        if truth := slot.truth:
            self._frame_of[slot.slot] = truth.frame
            self.times_s[truth.frame] = truth.time_s
            self.places[:, truth.frame, truth.rows] = truth.subchannels, truth.training

    def on_frame(self, report: FrameReport) -> None:
        super().on_frame(report)
        # By time, because a false sync gap puts the receiver's frame count ahead.
        for reading in report.readings:
            frame = self._frame_of[round(report.time_s / self._slot_s)]
            self.got[frame, self._column[reading.tag]] = True


def run(site: Site, frames: int, seed: int = 0, **options: Any) -> Run:
    """`options` go to `simulate`."""
    air = Air(site, seed)
    tally = _Tally(air.site, frames)
    summary = simulate(air, frames, [tally], flowgraphs=False, on_slot=tally.on_slot, **options)
    if tally.wrong:
        raise AssertionError(f"{tally.wrong} readings were never sent, or came twice")
    assigned = np.array([summary.allocation.get(tag.id, -1) for tag in air.site.tags])
    subchannels, training = tally.places
    return Run(tally.times_s, tally.got, subchannels, training, summary.decisions, assigned)


def layout(cores: int, seed: int, link: Link = DEFAULT_LINK, **simulation: Any) -> Site:
    """The paper's cells of 20 tags, which start on a random feasible allocation."""
    return paper_site(cores, 20, seed, link=link, simulation=Simulation.model_validate(simulation))


def fresh(site: Site, policy: str, detector: str, frames: int, seed: int) -> np.ndarray:
    """Delivery [frames, tags] after settling. One seed gives every policy the same fading."""
    site = site.model_copy(update={"control": Control.model_validate({"policy": policy})})
    return run(site, SETTLING_FRAMES + frames, seed, detector=detector).delivered[SETTLING_FRAMES:]


def _compare(name: str, sites: list[Site], detector: str, frames: int) -> list[list[str]]:
    rows = []
    for policy, label in _POLICIES.items():
        _log.info("%s: %s", name, label)
        runs = [fresh(site, policy, detector, frames, seed) for seed, site in enumerate(sites)]
        delivered = np.array(runs)
        lost = f"{(~delivered).sum():,} of {delivered.size:,}"
        worst = delivered.mean(axis=1).min()
        rows.append([name, label, f"{delivered.mean():.3%}", lost, f"{worst:.1%}"])
    return rows


def _network(layouts: int, frames: int) -> str:
    rows = []
    for link in (PAPER_LINK, DEFAULT_LINK):
        name = f"l = {min(link.subcarriers)} to {max(link.subcarriers)}"
        rows += _compare(name, [layout(7, seed, link) for seed in range(layouts)], "best", frames)
    return markdown(["Subcarriers", *_COMPARISON], rows)


def _coloured(layouts: int, frames: int) -> str:
    rows = []
    for cores, detector in ((1, "zf"), (7, "zf"), (7, "best")):
        sites = [layout(cores, seed, **COLOURED) for seed in range(layouts)]
        rows += _compare(f"{cores}, {detector}", sites, detector, -(-frames // cores))
    return markdown(["Cores, detector", *_COMPARISON], rows)


def _interferer(layouts: int, frames: int) -> str:
    rows = []
    for cores, diffuse, power_dbm in (
        (1, True, -15),
        (7, False, -15),
        (7, True, -50),
        (7, True, -15),
    ):
        figures = []
        for seed in range(layouts):
            source = {"subchannel": seed % 8, "diffuse": diffuse, "power_dbm": power_dbm}
            site = layout(cores, seed, interferers=[source | {"start_frame": _DISTURBED_FRAME}])
            figures.append(recovery(site, run(site, _DISTURBED_FRAME + 400, seed)))
        during, triggered_s, recovered_s, after = np.transpose(figures)
        rows.append(
            [
                f"{cores}",
                f"{power_dbm} dBm, {'diffuse' if diffuse else 'one direction'}",
                f"{during.mean():.1%}",
                f"{np.isfinite(triggered_s).sum()} of {layouts}",
                f"{recovered_s.max():.2f} s",
                f"{after.min():.2%}",
            ]
        )
    header = ["Cores", "Interferer", "First 24 frames", "Reallocated", "Above 99% by", "After 3 s"]
    return markdown(header, rows)


def recovery(site: Site, result: Run) -> tuple[float, float, float, float]:
    """How the first core's cell fares once the site's interferer starts.

    Returns its delivery at first, the air time until a reallocation, the air time until the end
    of the first 50 frames after that which deliver over 99%, and its delivery after 3 s.
    """
    start = site.simulation.interferers[0].start_frame
    cell = result.delivered[start:, [tag.core == site.cores[0].id for tag in site.tags]].mean(
        axis=1
    )
    elapsed_s = np.append(result.times_s[start:] - result.times_s[start], np.inf)
    moved = min([at - start for at in result.frames_of("reallocate") if at >= start] or [len(cell)])
    good = np.convolve(cell, np.ones(_RECOVERY_FRAMES), "valid") > 0.99 * _RECOVERY_FRAMES
    good[: moved % len(cell)] = False
    recovered = good.argmax() + _RECOVERY_FRAMES - 1 if good.any() else len(cell)
    return cell[:24].mean(), elapsed_s[moved], elapsed_s[recovered], cell[elapsed_s[:-1] > 3].mean()


def _steady(layouts: int, frames: int) -> str:
    rows = []
    for cores, detector in ((1, "best"), (1, "zf"), (7, "best")):
        runs = [
            run(layout(cores, seed), SETTLING_FRAMES + 2000, seed, detector=detector)
            for seed in range(layouts)
        ]
        counts = [
            sum(len(each.frames_of(action)) for each in runs) for action in ("reallocate", "keep")
        ]
        rows.append([str(cores), detector, str(layouts), *map(str, counts)])
    return markdown(["Cores", "Detector", "Runs", "Reallocations", "Reviews that kept"], rows)


def _commands(layouts: int, frames: int) -> str:
    rows = []
    for seed in range(layouts):
        # Each cell's first five tags reboot; those that had been moved must be fetched back.
        tags = [20 * cell + tag for cell in range(7) for tag in range(1, 6)]
        events = [{"frame": _DISTURBED_FRAME, "tag": tag, "action": "reboot"} for tag in tags]
        result = run(layout(7, seed, command_loss=0.2, events=events), 2 * _DISTURBED_FRAME, seed)
        astray = (result.subchannels != result.assigned).sum(axis=1)
        first = result.frames_of("reallocate")[0]
        rows.append(
            [
                str(seed),
                str(astray[0]),
                _settled(result, astray, first, _DISTURBED_FRAME),
                str(astray[_DISTURBED_FRAME]),
                _settled(result, astray, _DISTURBED_FRAME, len(astray)),
                f"{len(result.assigned) - astray[-1]} of {len(result.assigned)}",
            ]
        )
    header = ["Layout", "Moved", "All there in", "Astray after reboots", "All back in", "In place"]
    return markdown(header, rows)


def _settled(result: Run, astray: np.ndarray, start: int, stop: int) -> str:
    there = start + np.flatnonzero(astray[start:stop] == 0)
    return f"{result.times_s[there[0]] - result.times_s[start]:.2f} s" if len(there) else "never"


_PARTS = {
    "network": _network,
    "coloured": _coloured,
    "interferer": _interferer,
    "steady": _steady,
    "commands": _commands,
}


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(_PARTS)}; all by default.")
    ] = None,
    layouts: Annotated[int, typer.Option(min=1, help="Random layouts for each figure.")] = 5,
    frames: Annotated[int, typer.Option(min=1, help="Fresh frames to score a policy on.")] = 600,
) -> None:
    """Delivery under each policy, and recovery from an interferer and from lost commands."""
    if unknown := set(parts or ()) - set(_PARTS):
        raise typer.BadParameter(
            f"there is no part {min(unknown)}; choose from {', '.join(_PARTS)}"
        )
    for name in parts or _PARTS:
        _log.info("%s", name)
        print(f"## {name}\n\n{_PARTS[name](layouts, frames)}\n", flush=True)
