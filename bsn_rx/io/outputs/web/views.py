"""The run as JSON. Each view takes a query's parameters, and runs in the server's thread."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from bsn_rx import __version__
from bsn_rx.io.outputs.history import looks
from bsn_rx.io.outputs.history.reallocations import STAYED, Reallocation
from bsn_rx.io.outputs.summary import summary_dict
from bsn_rx.io.outputs.web.run import Run, Warnings
from bsn_rx.io.outputs.web.values import number, numbers, whole
from bsn_rx.io.outputs.web.verdict import CLIPPING, judge
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Core, Site
from bsn_rx.model.streams import Health

# Raised when a key changes meaning or goes. New keys may appear without it.
API_VERSION = 1
REALLOCATIONS_SHOWN = 20
_CORE_KEYS = {"id", "name", "antennas", "position_m"}
Json = dict[str, Any]


def site(run: Run, query: Mapping[str, str]) -> Json:
    """What never changes in a run."""
    link, placed = run.site.link, [tag for tag in run.site.tags if tag.position_m]
    return {
        "bsn_rx": __version__,
        "link": link.model_dump(),
        "counts_sent": link.format.addressed,
        "tags_sleep": tags_sleep(run.site),
        "tags_named": any(tag.name for tag in run.site.tags),
        "cores": [core.model_dump(include=_CORE_KEYS) for core in run.site.cores],
        "placed_tags": {
            "ids": [tag.id for tag in placed],
            "position_m": [tag.position_m for tag in placed],
        },
        "grades": looks.GRADES,
    }


def tags_sleep(site: Site) -> bool:
    intervals_s = site.link.interval_s, *(tag.interval_s for tag in site.tags)
    return site.link.timing == "free" or any(intervals_s)


def status(run: Run, warnings: Warnings) -> Json:
    totals = run.tally.totals
    return summary_dict(totals, run.summary, run.output_losses) | {
        "api_version": API_VERSION,
        "started": run.started,
        "ended": run.summary is not None,
        "progress": run.progress,
        **asdict(judge(run, totals)),
        "warnings": [{"time": at, "text": text} for at, text in warnings.lines.copy()],
        "cores": [_core(core, totals.health.get(core.id), run) for core in run.site.receivers],
    }


def _core(core: Core, health: Health | None, run: Run) -> Json:
    if health is None:
        return {"id": core.id, "state": "no frames"}
    clipping = health.clipped_fraction >= CLIPPING
    # Above full scale without clipping, the samples are floats on a scale of their own.
    headroom_db = -health.carrier_dbfs if health.carrier_dbfs < 0 else np.nan
    return {
        "id": core.id,
        "state": "no frames" if run.misses_frames(core.id) else "clipping" if clipping else "ok",
        "headroom_db": 0 if clipping else number(headroom_db),
    } | {name: number(value, 4) for name, value in asdict(health).items()}


def timeline(run: Run, query: Mapping[str, str]) -> Json:
    core = _core_index(run, query) if query.get("core") else None
    answer: Json = {
        "reallocations": list(map(_reallocation, run.reallocations.kept[-REALLOCATIONS_SHOWN:]))
    }
    if steps := run.timeline(core):
        answer |= {
            "edges_s": numbers(steps.edges_s, 3),
            "delivery": numbers(steps.delivery, 4),
            "readings_per_s": numbers(steps.readings_per_s, 2),
            "noise_dbfs_per_hz": numbers(steps.noise_db),
            "noise_scale": looks.scale(steps.noise_db),
            "sinr_db": numbers(steps.sinr_db),
            "sinr_scale": looks.sinr_scale(steps.sinr_db),
            "remarks": steps.remarks(),
        }
    return answer


def _reallocation(each: Reallocation) -> Json:
    return {
        "number": each.number,
        "time_s": number(each.time_s, 3),
        "frame": each.decision.frame,
        "headline": each.headline,
        "reason": each.decision.reason,
        "groups": [
            {
                "left": None if group.left == STAYED else group.left,
                "tags": group.tags,
                "before_db": number(group.before_db),
                "after_db": number(group.after_db),
            }
            for group in each.groups
        ],
    }


def spectrum(run: Run, query: Mapping[str, str]) -> Json:
    core = run.site.receivers[_core_index(run, query) if query.get("core") else 0].id
    if not (waterfall := run.waterfall(core)):
        return {"core": core}
    health = run.tally.totals.health.get(core, Health())
    cfo_hz = number(health.cfo_hz) or 0.0
    return {
        "core": core,
        "sample_rate_hz": waterfall.sample_rate_hz,
        "cfo_hz": cfo_hz,
        "band_hz": waterfall.band_hz(run.site.link, cfo_hz),
        "edges_s": numbers(waterfall.edges_s, 3),
        "latest_dbfs": numbers(waterfall.power_db[-1]),
        # Whole numbers take a third of the time to write.
        "waterfall_dbfs": np.rint(np.nan_to_num(waterfall.power_db, False, -200, 0))
        .astype(int)
        .tolist(),
        "scale": looks.scale(waterfall.power_db),
    }


def _core_index(run: Run, query: Mapping[str, str]) -> int:
    ids = [core.id for core in run.site.receivers]
    if (core := whole(query, "core")) not in ids:
        raise InputError(f"there is no receiving core {core}")
    return ids.index(core)
