"""Runs a measurement over a grid of settings and seeds, into a tidy table."""

import itertools
import logging
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

from bsn_rx.lab.own import assemble
from bsn_rx.lab.score import Score
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.simulate import simulate
from bsn_rx.lab.sites import SiteSource, vary
from bsn_rx.model.errors import InputError

_log = logging.getLogger(__name__)
Row = dict[str, Any]
_STAGES = ("detector", "policy", "packet")


def sweep(
    measure: Callable[..., Mapping[str, Any]],
    grid: Mapping[str, Iterable[Any]],
    seeds: Iterable[int],
    executor: Executor | None = None,
) -> list[Row]:
    """A row for each combination: its settings, its `seed`, and what `measure` made of them.

    `measure` gets the settings and the seed as keywords. The last key varies fastest, and the seed
    faster still. Without an executor, all runs in this process.
    """
    axes = {**grid, "seed": seeds}
    for name, values in axes.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"a sweep needs a list of values for `{name}`, not {values!r}")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    results = (executor.map if executor else map)(partial(_call, measure), points)
    rows = []
    for point, result in zip(points, results, strict=True):
        # Functions go by their names, so that the table can be printed and saved.
        rows.append({key: getattr(value, "__name__", value) for key, value in point.items()})
        rows[-1].update(result)
        if 10 * len(rows) % len(points) < 10:
            _log.info("%d of %d runs", len(rows), len(points))
    return rows


def _call(measure: Callable[..., Mapping[str, Any]], point: Row) -> Mapping[str, Any]:
    return measure(**point)


def delivery(
    site: SiteSource | Callable[..., SiteSource], frames: int, /, *, seed: int, **settings: Any
) -> dict[str, float]:
    """One closed-loop run, scored against the truth.

    Settings with a dot are keys of the site, and `detector`, `policy` and `packet` are stages of
    the receiver. The others go to `site`, with the seed, if it is a function.
    """
    stages = {name: settings.pop(name) for name in _STAGES if name in settings}
    changes = {name: settings.pop(name) for name in list(settings) if "." in name}
    if callable(site):
        site = site(seed=seed, **settings)
    elif settings:
        raise InputError(
            f"cannot sweep `{min(settings)}`: name a key of the site with its table, as in "
            f'"link.clock_ppm", or one of {", ".join(_STAGES)}'
        )
    receiver = assemble(vary(site, changes), **stages)
    score = Score(receiver.site.link)
    simulate(
        Air(receiver.site, seed),
        frames,
        [score],
        detector=receiver.detector,
        open_session=receiver.open_session,
        flowgraphs=False,
        diagnose=False,
        on_slot=score.on_slot,
    )
    return score.totals()
