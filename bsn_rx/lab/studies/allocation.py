"""The control loop at sample level: policies on fresh frames, an interferer, and lost commands."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bsn_rx.lab.score import Score
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, PAPER_LINK, paper_site
from bsn_rx.lab.sim.truth import Slot
from bsn_rx.lab.simulate import simulate
from bsn_rx.lab.studies.tables import markdown
from bsn_rx.lab.sweep import Row, sweep
from bsn_rx.model.decision import Decision
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation

_log = logging.getLogger(__name__)
# Enough for 7 cores' measurement, plan and first assignments. Only later frames are scored.
SETTLING_FRAMES = 70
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
        super().__init__(site.link)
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
            frame = self._frame_of[round(report.time_s / self._link.slot_s)]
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
    """Delivery [frames, tags] after settling, masked where a tag missed the frame's sync gap.

    One seed gives every policy the same fading.
    """
    site = site.model_copy(update={"control": Control.model_validate({"policy": policy})})
    result = run(site, SETTLING_FRAMES + frames, seed, detector=detector)
    return np.ma.masked_array(result.delivered, result.subchannels < 0)[SETTLING_FRAMES:]


@dataclass(frozen=True)
class _Effort:
    layouts: int
    frames: int
    executor: Executor | None

    def each_layout(self, measure: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`measure(*arguments, seed)` for each layout's seed."""
        boxed = partial(_boxed, measure, arguments)
        return [row["result"] for row in sweep(boxed, {}, range(self.layouts), self.executor)]


def _boxed(measure: Callable[..., Any], arguments: tuple[Any, ...], seed: int) -> Row:
    return {"result": measure(*arguments, seed)}


def _fresh_layout(
    site: Callable[[int], Site], policy: str, detector: str, frames: int, seed: int
) -> np.ndarray:
    return fresh(site(seed), policy, detector, frames, seed)


def _compare(
    name: str, site: Callable[[int], Site], detector: str, effort: _Effort
) -> list[list[str]]:
    rows = []
    for policy, label in _POLICIES.items():
        _log.info("%s: %s", name, label)
        delivered = np.ma.stack(
            effort.each_layout(_fresh_layout, site, policy, detector, effort.frames)
        )
        lost = f"{(~delivered).sum():,} of {delivered.count():,}"
        worst = delivered.mean(axis=1).min()
        rows.append([name, label, f"{delivered.mean():.3%}", lost, f"{worst:.1%}"])
    return rows


def _network(effort: _Effort) -> str:
    rows = []
    for link in (PAPER_LINK, DEFAULT_LINK):
        name = f"l = {min(link.subcarriers)} to {max(link.subcarriers)}"
        rows += _compare(name, partial(layout, 7, link=link), "best", effort)
    return markdown(["Subcarriers", *_COMPARISON], rows)


def _coloured(effort: _Effort) -> str:
    rows = []
    for cores, detector in ((1, "zf"), (7, "zf"), (7, "best")):
        shorter = replace(effort, frames=-(-effort.frames // cores))
        site = partial(layout, cores, **COLOURED)
        rows += _compare(f"{cores}, {detector}", site, detector, shorter)
    return markdown(["Cores, detector", *_COMPARISON], rows)


def _disturbed(cores: int, diffuse: bool, power_dbm: float, seed: int) -> tuple[float, ...]:
    source = {"subchannel": seed % 8, "diffuse": diffuse, "power_dbm": power_dbm}
    site = layout(cores, seed, interferers=[source | {"start_frame": _DISTURBED_FRAME}])
    return recovery(site, run(site, _DISTURBED_FRAME + 400, seed))


def _interferer(effort: _Effort) -> str:
    rows = []
    for cores, diffuse, power_dbm in (
        (1, True, -15),
        (7, False, -15),
        (7, True, -50),
        (7, True, -15),
    ):
        figures = effort.each_layout(_disturbed, cores, diffuse, power_dbm)
        during, triggered_s, recovered_s, after = np.transpose(figures)
        rows.append(
            [
                f"{cores}",
                f"{power_dbm} dBm, {'diffuse' if diffuse else 'one direction'}",
                f"{during.mean():.1%}",
                f"{np.isfinite(triggered_s).sum()} of {effort.layouts}",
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


def _reviews(cores: int, detector: str, seed: int) -> list[int]:
    result = run(layout(cores, seed), SETTLING_FRAMES + 2000, seed, detector=detector)
    return [len(result.frames_of(action)) for action in ("reallocate", "keep")]


def _steady(effort: _Effort) -> str:
    rows = []
    for cores, detector in ((1, "best"), (1, "zf"), (7, "best")):
        counts = np.sum(effort.each_layout(_reviews, cores, detector), axis=0)
        rows.append([str(cores), detector, str(effort.layouts), *map(str, counts)])
    return markdown(["Cores", "Detector", "Runs", "Reallocations", "Reviews that kept"], rows)


def _lost_commands(seed: int) -> list[str]:
    # Each cell's first five tags reboot; those that had been moved must be fetched back.
    tags = [20 * cell + tag for cell in range(7) for tag in range(1, 6)]
    events = [{"frame": _DISTURBED_FRAME, "tag": tag, "action": "reboot"} for tag in tags]
    result = run(layout(7, seed, command_loss=0.2, events=events), 2 * _DISTURBED_FRAME, seed)
    astray = (result.subchannels != result.assigned).sum(axis=1)
    first = result.frames_of("reallocate")[0]
    return [
        str(seed),
        str(astray[0]),
        _settled(result, astray, first, _DISTURBED_FRAME),
        str(astray[_DISTURBED_FRAME]),
        _settled(result, astray, _DISTURBED_FRAME, len(astray)),
        f"{len(result.assigned) - astray[-1]} of {len(result.assigned)}",
    ]


def _commands(effort: _Effort) -> str:
    rows = effort.each_layout(_lost_commands)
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


def main(parts: list[str], layouts: int, frames: int, executor: Executor | None = None) -> None:
    """Prints the named parts, or all of them."""
    if unknown := set(parts) - set(_PARTS):
        raise InputError(f"there is no part {min(unknown)}; choose from {', '.join(_PARTS)}")
    for name in parts or _PARTS:
        _log.info("%s", name)
        print(f"## {name}\n\n{_PARTS[name](_Effort(layouts, frames, executor))}\n", flush=True)
