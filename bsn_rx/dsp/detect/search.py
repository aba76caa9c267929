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
    UNMEASURED_CLOCK_VARIANCE,
    Hints,
    Scene,
    Tags,
    clock_guess,
    link_up,
)
from bsn_rx.dsp.jit import inner, kernel

# A filter starts on the known symbols of a tag that is missing, on a training row, or on the
# antennas' values in one symbol. The last also parts tags that share a training row.
MISSING_TAGS, TRAINING_ROWS, ONE_SYMBOL = range(3)
SKIP, IF_IT_STANDS_OUT, CERTAINLY = range(3)
# ICI and noise are about level across subchannels, so one that stands out may hold a tag.
_STANDS_OUT = 1.5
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
    due: np.ndarray  # [cores, subchannels] SKIP, IF_IT_STANDS_OUT or CERTAINLY
    ascending: np.ndarray  # the subchannels by frequency, so that a packet is met before harmonics
    reached: np.ndarray  # int64 scratch [cores, subchannels]: the next step there
    starts: np.ndarray  # float32 scratch [tags and hints, known symbols]
    scores: np.ndarray  # scratch, one for each start or training row


class _Probe(NamedTuple):
    """One step at one place."""

    core: int
    subchannel: int
    step: int
    jammed: bool
    row: int  # a spare one of the tags, for the packet if there is one


@inner
def _missing(scene: Scene, tags: Tags, plan: Search, probe: _Probe) -> int:
    """Fill the plan's starts with the tags that might be here; return how many.

    Those are the ones this core lacks, and those that it may have decoded from a harmonic.
    """
    count, hints = 0, plan.hints
    for subchannel in range(len(scene.cycles)):
        tag = scene.first[probe.core, subchannel]
        while tag >= 0:
            if tags.state[tag] != DECODED or scene.harmonics[probe.subchannel, subchannel] > 1:
                linalg.copy_rows(tags.known, tag, 1, plan.starts, count)
                count += 1
            tag = tags.following[tag]
    for hint in range(len(hints.core)):
        if hints.core[hint] == probe.core or hints.core[hint] < 0:
            linalg.copy_rows(hints.known, hint, 1, plan.starts, count)
            count += 1
    return count


@inner
def _try_starts(
    scene: Scene, work: Filter, fit: Fit, plan: Search, step: int, starts: np.ndarray
) -> bool:
    """Follow the `starts` that the whitened residual matches best, or else arbitrary symbols."""
    kind, tries, scores = plan.steps.start[step], plan.steps.tries[step], plan.scores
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
        if extract.converge(work, fit, known, scene, False):
            return True
    return False


@inner
def _look(scene: Scene, tags: Tags, fit: Fit, work: Filter, plan: Search, probe: _Probe) -> bool:
    """Whether the probe found a packet, which is then in its row of the tags."""
    starts, row = scene.hadamard, probe.row
    if plan.steps.start[probe.step] == MISSING_TAGS:
        starts = plan.starts[: _missing(scene, tags, plan, probe)]
    loading = plan.steps.loading[probe.step] * linalg.total_energy(fit.residual, fit.rows)
    clock, guesses = 0.0, 0
    while len(starts) and not np.isnan(clock):
        omega = 2 * np.pi * scene.cycles[probe.subchannel] * clock
        for depth in range(1 + probe.jammed):
            extract.prepare(work, fit, omega, loading * _JAMMED_LOADING**depth)
            if _try_starts(scene, work, fit, plan, probe.step, starts):
                tags.ids[row] = check.tag_of(work.target[len(scene.hadamard) :])
                tags.core[row] = tags.decoder[row] = probe.core
                tags.subchannel[row] = probe.subchannel
                tags.clock[row], tags.clock_variance[row] = 0, UNMEASURED_CLOCK_VARIANCE
                linalg.fill(tags.known[row], 0.0)
                outcome.keep_decoded(work, fit, scene, tags, row)
                outcome.follow_clock(work, scene, tags, row, clock)
                return True
        guesses += 1
        clock = clock_guess(scene, probe.subchannel, guesses)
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
def _adopt(scene: Scene, tags: Tags, fit: Fit, work: Filter, found: int) -> int:
    """The row for the packet in the spare row `found`: that one, its tag's own, or -1 if stale."""
    row = 0
    while tags.ids[row] != tags.ids[found]:
        row += 1
    if row < found:
        if tags.state[row] == DECODED and not _is_its_source(scene, tags, fit, work, found, row):
            return -1
        tags.subchannel[row], tags.decoder[row] = tags.subchannel[found], tags.decoder[found]
        tags.clock[row], tags.clock_variance[row] = tags.clock[found], tags.clock_variance[found]
        tags.state[row], tags.sinr[row] = DECODED, tags.sinr[found]
        linalg.copy_rows(tags.symbols, found, 1, tags.symbols, row)
        linalg.copy_rows(tags.waves, 2 * found, 2, tags.waves, 2 * row)
        for n in range(tags.output.shape[1]):
            tags.output[row, n] = tags.output[found, n]
    for n in range(tags.known.shape[1]):
        tags.known[row, n] = tags.symbols[row, n]
    return row


@inner
def _reopen(scene: Scene, plan: Search, core: int, subchannel: int) -> None:
    """Start again wherever cancelling a packet from this place changes the residual."""
    for other in range(len(scene.neighbours)):
        for heard in scene.neighbours[other]:
            for target in range(len(scene.cycles) if heard == core else 0):
                if scene.harmonics[subchannel, target]:
                    plan.reached[other, target], plan.due[other, target] = 0, CERTAINLY


@inner
def _quietest(scene: Scene, tags: Tags, fits: Fits, core: int) -> float:
    """The least energy that cancelling leaves in any of a core's subchannels."""
    least = np.inf
    for subchannel in range(len(scene.cycles)):
        cancel.catch_up(scene, tags, fits, core, subchannel)
        least = min(least, linalg.total_energy(fits.residual[core, subchannel], scene.rows[core]))
    return least


@kernel
def search(
    scene: Scene, tags: Tags, count: int, fits: Fits, work: Filter, plan: Search
) -> tuple[int, int]:
    """Find and cancel packets until no step yields another, or `tags` has no spare row.

    The first `count` rows of `tags` are in use. Returns how many are now, and the packets found.
    Every place takes its cheap steps before any takes a dear one.
    """
    steps, step, finds = len(plan.steps.start), 0, 0
    for core in range(len(scene.rows)):
        for subchannel in range(len(scene.cycles)):
            skipped = plan.due[core, subchannel] == SKIP or not scene.rows[core]
            plan.reached[core, subchannel] = steps if skipped else 0
    # The bound only matters if a packet should keep changing its subchannel.
    while step < steps and finds < 4 * len(tags.ids):
        before = finds
        for core in range(len(scene.rows)):
            rows, quietest = scene.rows[core], -1.0
            for subchannel in plan.ascending:
                place = core, subchannel
                if plan.reached[place] != step or not rows or count == len(tags.ids):
                    continue
                if quietest < 0:
                    quietest = _quietest(scene, tags, fits, core)
                cancel.catch_up(scene, tags, fits, core, subchannel)
                left = linalg.total_energy(fits.residual[place], rows)
                if plan.due[place] != CERTAINLY and left <= _STANDS_OUT * quietest:
                    plan.reached[place] = steps
                    continue
                plan.reached[place] += 1
                waves = fits.counts[place]
                fit = Fit(
                    fits.basis[place], fits.leverage[place], fits.residual[place], rows, waves
                )
                probe = _Probe(core, subchannel, step, left > _JAMMED * quietest, count)
                found = _look(scene, tags, fit, work, plan, probe)
                row = _adopt(scene, tags, fit, work, count) if found else -1
                if row >= 0:
                    count, finds = max(count, row + 1), finds + 1
                    link_up(scene, tags, count)
                    _reopen(scene, plan, core, subchannel)
        step = step + 1 if finds == before else 0
    return count, finds
