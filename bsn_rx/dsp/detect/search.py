"""Looks for packets in what cancelling has left: of sleeping, moved and unlisted tags.

This needs no address. A filter that is retrained on its own decisions settles on some packet near
where it starts, so the search tries several starts, and reads from a good packet whose it is.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import cancel, check, extract, linalg, outcome
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.scene import (
    DECODED,
    UNKNOWN,
    UNMEASURED_CLOCK_VARIANCE,
    Hints,
    Scene,
    Tags,
    clock_guess,
)
from bsn_rx.dsp.detect.sweep import Workspace
from bsn_rx.dsp.jit import inlined, inner

# A filter starts on the known symbols of a tag that is missing, on a training row, or on the
# antennas' values in one symbol. The last also parts tags that share a training row.
MISSING_TAGS, TRAINING_ROWS, ONE_SYMBOL = range(3)
# ICI and noise are about level across subchannels, so one that stands out may hold a tag. What
# distant cells' tags leave in a crowded cell is less level.
_STANDS_OUT, _STANDS_OUT_IN_CROWD = 1.5, 3.0
# Under an interferer this much stronger, a tag is a tiny share of the residual. Such a place is
# searched again with less loading.
_JAMMED, _JAMMED_LOADING = 100.0, 1e-3
# Few enough that no clock error turns a packet away.
_STILL_SYMBOLS = 96
# With less than this share of the SINR at a supposed harmonic, a packet is only leakage.
_FAINT = 0.05


class Steps(NamedTuple):
    """Arrays over the steps of a search, from cheap to dear."""

    loading: np.ndarray  # of the whitening, as a share of the residual's energy
    start: np.ndarray  # MISSING_TAGS, TRAINING_ROWS or ONE_SYMBOL
    tries: np.ndarray


class Search(NamedTuple):
    steps: Steps
    hints: Hints
    certain: np.ndarray  # bool [cores, subchannels]: searched even if it does not stand out
    ascending: np.ndarray  # the subchannels by frequency, so that a packet is met before harmonics
    reached: np.ndarray  # int64 scratch [cores, subchannels]: the next step there


@inner
def _missing(
    scene: Scene, tags: Tags, hints: Hints, place: tuple[int, int], starts: np.ndarray
) -> int:
    """Fill `starts` with the tags that might be here; return how many.

    Those are the ones this core lacks, and those that it may have decoded from a harmonic.
    """
    count, (core, here) = 0, place
    for subchannel in range(len(scene.cycles)):
        tag = scene.first[core, subchannel]
        while tag >= 0:
            if tags.state[tag] != DECODED or scene.harmonics[here, subchannel] > 1:
                linalg.copy_rows(tags.known, tag, 1, starts, count)
                count += 1
            tag = tags.following[tag]
    for hint in range(len(hints.core)):
        if hints.core[hint] == core or hints.core[hint] < 0:
            linalg.copy_rows(hints.known, hint, 1, starts, count)
            count += 1
    return count


@inner
def _try_starts(
    scene: Scene, space: Workspace, fit: Fit, steps: Steps, step: int, starts: np.ndarray
) -> bool:
    """Follow the `starts` that the whitened residual matches best, or else arbitrary symbols."""
    kind, tries, scores, work = steps.start[step], steps.tries[step], space.scores, space.filter
    for start in range(0 if kind == ONE_SYMBOL else len(starts)):
        linalg.correlate(work.rows, fit.rows, starts[start], work.weights)
        scores[start] = linalg.energy(work.weights, fit.rows)
    for attempt in range(tries if kind == ONE_SYMBOL else min(tries, len(starts))):
        if kind == ONE_SYMBOL:
            known = starts[0, :0]
            extract.start_at_symbol(work, (29 * attempt + 11 * step) % len(work.target))
        else:
            best = 0
            for start in range(len(starts)):
                best = start if scores[start] > scores[best] else best
            known, scores[best] = starts[best], -1
            extract.start(work, 0, known, 0.1 if kind == MISSING_TAGS else 1.0)
        if extract.converge(work, fit, known, known, scene, False):
            return True
    return False


@inner
def _is_its_source(scene: Scene, tags: Tags, fit: Fit, work: Filter, found: int, row: int) -> bool:
    """Whether the packet `found` comes from this place, though `row` has it from another.

    A strong packet can also be read from its harmonics, and faintly from what leaks into any
    subchannel.
    """
    now, was = tags.subchannel[found], tags.subchannel[row]
    if scene.harmonics[was, now]:
        return False
    if scene.harmonics[now, was]:
        return tags.sinr[found] > _FAINT * tags.sinr[row]
    head = tags.symbols[found, :_STILL_SYMBOLS]
    linalg.correlate(fit.residual, fit.rows, head, work.weights)
    here = linalg.energy(work.weights, fit.rows)
    linalg.correlate(scene.z[tags.core[found], was], fit.rows, head, work.weights)
    louder = here > linalg.energy(work.weights, fit.rows)
    return louder and tags.sinr[found] > tags.sinr[row]


@inner
def _reopen(scene: Scene, plan: Search, core: int, subchannel: int) -> None:
    """Start again wherever cancelling a packet from this place changes the residual."""
    for other in range(len(scene.neighbours)):
        for heard in scene.neighbours[other]:
            for target in range(len(scene.cycles) if heard == core else 0):
                if scene.harmonics[subchannel, target]:
                    plan.reached[other, target], plan.certain[other, target] = 0, True


@inlined
def begin(scene: Scene, plan: Search) -> None:
    for core in range(len(scene.rows)):
        for subchannel in range(len(scene.cycles)):
            plan.reached[core, subchannel] = 0 if scene.rows[core] else len(plan.steps.start)


@inlined
def _standing(fits: Fits, place: tuple[int, int]) -> float:
    """What cancelling leaves at a place, over the least that it leaves at that core."""
    least = np.inf
    for energy in fits.energy[place[0]]:
        least = min(least, energy)
    return fits.energy[place] / (least + 1e-300)


@inlined
def is_due(scene: Scene, fits: Fits, plan: Search, step: int, place: tuple[int, int]) -> bool:
    """Whether the place takes this step now. It is then counted as taken."""
    if plan.reached[place] != step:
        return False
    bar = _STANDS_OUT_IN_CROWD if scene.crowded[place[0]] else _STANDS_OUT
    due = plan.certain[place] or _standing(fits, place) > bar
    plan.reached[place] = step + 1 if due else len(plan.steps.start)
    return due


@inlined
def _spare_row(scene: Scene, tags: Tags, place: tuple[int, int]) -> int:
    return len(tags.ids) - scene.first.size + place[0] * len(scene.cycles) + place[1]


@inner
def look(
    scene: Scene,
    tags: Tags,
    fits: Fits,
    space: Workspace,
    plan: Search,
    step: int,
    place: tuple[int, int],
) -> None:
    """Take one step at a place. A packet found goes to its spare row, and nothing else changes."""
    fit, work, starts = cancel.fit_at(scene, fits, place), space.filter, scene.hadamard
    row, (core, subchannel) = _spare_row(scene, tags, place), place
    tags.state[row] = UNKNOWN
    if plan.steps.start[step] == MISSING_TAGS:
        starts = space.starts[: _missing(scene, tags, plan.hints, place, space.starts)]
    loading = plan.steps.loading[step] * fits.energy[place]
    clock, guesses = 0.0, 0
    while len(starts) and not np.isnan(clock):
        omega = 2 * np.pi * scene.cycles[subchannel] * clock
        for depth in range(1 + (_standing(fits, place) > _JAMMED)):
            extract.prepare(work, fit, omega, loading * _JAMMED_LOADING**depth)
            if _try_starts(scene, space, fit, plan.steps, step, starts):
                tags.ids[row] = check.tag_of(work.target[len(scene.hadamard) :])
                tags.core[row] = tags.decoder[row] = core
                tags.subchannel[row] = subchannel
                tags.clock[row], tags.clock_variance[row] = 0, UNMEASURED_CLOCK_VARIANCE
                linalg.fill(tags.known[row], 0.0)
                outcome.keep_decoded(work, fit, scene, tags, row)
                outcome.follow_clock(work, scene, tags, row, clock)
                outcome.set_wave(work, fit, scene, tags, row)
                return
        guesses += 1
        clock = clock_guess(scene, subchannel, guesses)


@inner
def adopt(
    scene: Scene,
    tags: Tags,
    count: np.ndarray,
    fits: Fits,
    work: Filter,
    plan: Search,
    place: tuple[int, int],
) -> bool:
    """Move what `look` found at a place to its tag's row or a new one, unless it is no news.

    `count` holds the number of rows in use.
    """
    found, row = _spare_row(scene, tags, place), 0
    if tags.state[found] != DECODED:
        return False
    while row < count[0] and tags.ids[row] != tags.ids[found]:
        row += 1
    if row == _spare_row(scene, tags, (0, 0)):
        return False
    known, fit = row < count[0], cancel.fit_at(scene, fits, place)
    if (
        known
        and tags.state[row] == DECODED
        and not _is_its_source(scene, tags, fit, work, found, row)
    ):
        return False
    if not known:
        tags.ids[row], tags.core[row], count[0] = tags.ids[found], tags.core[found], row + 1
    tags.subchannel[row], tags.decoder[row] = tags.subchannel[found], tags.decoder[found]
    tags.clock[row], tags.clock_variance[row] = tags.clock[found], tags.clock_variance[found]
    tags.state[row], tags.sinr[row] = DECODED, tags.sinr[found]
    linalg.copy_rows(tags.symbols, found, 1, tags.symbols, row)
    linalg.copy_rows(tags.waves, 2 * found, 2, tags.waves, 2 * row)
    for n in range(tags.output.shape[1]):
        tags.output[row, n] = tags.output[found, n]
    for n in range(tags.known.shape[1]):
        tags.known[row, n] = tags.symbols[row, n]
    _reopen(scene, plan, *place)
    return True
