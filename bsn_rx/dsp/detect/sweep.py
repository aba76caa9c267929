"""The passes that `best` makes over the tags it expects, from cheap to dear."""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import cancel, extract, guesses, linalg, outcome, pool
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.scene import DECODED, UNKNOWN, Scene, Tags, clock_guess, modulate
from bsn_rx.dsp.jit import inlined, inner, kernel

# A hasty pass gives up on a tag early; in a crowded cell it pools a few cores, and leaves the clock
# alone. A pooled pass is a plain one where only one core listens. The next three cancel more than
# decoded packets; spills come with tentative packets. The last three need a quiet residual.
HASTY, POOLED, TENTATIVE_PACKETS, COMMON_SPILL, EACH_SPILL, PLAIN = range(6)
# A pass that decodes this share of what was left has changed enough to try the cheapest again.
_GOOD_YIELD = 0.3
_MOST_SWEEPS = 32
# A tag unheard for this many frames gets the dearer passes only once in as many.
_SILENT_FRAMES = 16


class Passes(NamedTuple):
    """Arrays over the kinds of pass. The first is made once, and the rest go round."""

    floor: np.ndarray  # of the whitening, against the tag's own energy
    ridge: np.ndarray  # of the first filter: 1 is matched; 0 starts from tentative symbols
    method: np.ndarray


class Effort(NamedTuple):
    passes: Passes
    trial: Fit  # scratch, for guesses
    spare: np.ndarray  # complex64 scratch [2, waves or rows]
    nearby: np.ndarray  # int64 scratch, for the tags that pooling cancels
    work: Filter


@inlined
def _settled(scene: Scene, tags: Tags, tag: int) -> bool:
    """Whether the tag's clock is known well enough that no other need be tried."""
    next_guess = clock_guess(scene, tags.subchannel[tag], 1)
    return np.isnan(next_guess) or tags.clock_variance[tag] < (next_guess / 4) ** 2


@inlined
def _cores_to_pool(scene: Scene, tags: Tags, tag: int, method: int) -> int:
    if method == HASTY and scene.crowded[tags.core[tag]] and _settled(scene, tags, tag):
        cores = pool.HASTY_CORES
    else:
        cores = pool.CORES if method == POOLED else 1
    return cores if cores > 1 and pool.listeners(scene, tags, tag, cores) > 1 else 1


@inner
def _attempt(
    scene: Scene,
    tags: Tags,
    fits: Fits,
    effort: Effort,
    kind: int,
    tag: int,
    fit: Fit,
    rows: int,
    count: int,
    cores: int,
) -> bool:
    """`count` is of the waves in `fit`, or with several `cores`, of the tags in `effort.nearby`."""
    method, ridge = effort.passes.method[kind], effort.passes.ridge[kind]
    known, subchannel, work = tags.known[tag], tags.subchannel[tag], effort.work
    likely = tags.likely[tag, : tags.likely_length[tag]]
    linalg.correlate(fit.residual, rows, known, work.weights)
    # The known symbols overrate a tag beside something much stronger; its past does not.
    power = min(linalg.energy(work.weights, rows) / len(known) ** 2, tags.power[tag])
    floor = effort.passes.floor[kind] * power * fit.residual.shape[1]
    last = _settled(scene, tags, tag) and method != COMMON_SPILL
    clock, tries = tags.clock[tag], 0
    while not np.isnan(clock):
        omega = 2 * np.pi * scene.cycles[subchannel] * clock
        if cores > 1:
            nearby, waves = effort.nearby[:count], 0
            first, end = pool.prepare(work, scene, tags, tag, cores, fit, nearby, omega, floor)
        else:
            first, end, waves = 0, rows, count
            extract.prepare(work, fit, rows, omega, floor)
        if ridge or tags.state[tag] == UNKNOWN:
            extract.start(work, work.rows[first:], end - first, likely, ridge or 1.0)
        else:
            for n in range(len(work.target)):
                work.target[n] = tags.symbols[tag, n]
        if extract.converge(work, fit, end, waves, known, scene, method == HASTY):
            if method == COMMON_SPILL and guesses.borrowed(
                fits, tags.decoder[tag], subchannel, rows, work.target, work.weights
            ):
                return False
            outcome.keep_decoded(work, fit, end, waves, scene, tags, tag)
            if cores > 1 and method == HASTY:
                modulate(tags.symbols[tag], omega, tags.waves, tag)
                return True
            if cores > 1:
                # The clock shows in the imaginary parts, which pooling may have left out.
                extract.prepare(work, fit, rows, omega, floor)
                linalg.correlate(work.rows, rows, work.target, work.weights)
            outcome.follow_clock(work, rows, scene, tags, tag, clock)
            return True
        if tries == 0:
            outcome.keep_tentative(work, tags, tag, omega)
        tries += 1
        clock = np.nan if last else clock_guess(scene, subchannel, tries)
    return False


@inner
def _try_tag(scene: Scene, tags: Tags, fits: Fits, effort: Effort, kind: int, tag: int) -> bool:
    """Try a tag at the first of its cores that reported, unless nothing there has changed."""
    partners, first = tags.partners[tag], 0
    while first < len(partners) and not scene.rows[partners[first]]:
        first += 1
    if first == len(partners):
        return False
    core, subchannel = partners[first], tags.subchannel[tag]
    method = effort.passes.method[kind]
    cores = _cores_to_pool(scene, tags, tag, method)
    if cores == 1 or method != HASTY:
        cancel.catch_up(scene, tags, fits, core, subchannel)
    place = core, subchannel
    fit = Fit(fits.basis[place], fits.leverage[place], fits.residual[place])
    rows, count = scene.rows[core], fits.counts[place]
    if cores > 1:
        count = pool.decoded_nearby(scene, tags, tag, cores, effort.nearby)
    if tags.tried[tag, kind] == count:
        return False
    tags.tried[tag, kind] = count
    if method >= COMMON_SPILL and not cancel.is_quiet(fit, rows):
        return False
    if TENTATIVE_PACKETS <= method <= EACH_SPILL:
        trial = effort.trial
        linalg.copy_rows(fit.basis, 0, 2 * count, trial.basis, 0)
        linalg.copy_rows(fit.residual, 0, rows, trial.residual, 0)
        for n in range(len(fit.leverage)):
            trial.leverage[n] = fit.leverage[n]
        fit = trial
        if method == COMMON_SPILL:
            for other in range(len(scene.cycles)):
                if other != subchannel:
                    cancel.catch_up(scene, tags, fits, core, other)
            guesses.cancel_common_spill(scene, fits, core, subchannel, fit, count, effort.spare[0])
        count = guesses.cancel_waves(
            scene, tags, fit, rows, count, tag, method == EACH_SPILL, effort.spare
        )
    tags.decoder[tag] = core
    return _attempt(scene, tags, fits, effort, kind, tag, fit, rows, count, cores)


@inner
def _link_up(scene: Scene, tags: Tags) -> None:
    for core in range(len(scene.first)):
        for subchannel in range(len(scene.cycles)):
            scene.first[core, subchannel] = -1
    for index in range(len(tags.order) - 1, -1, -1):
        tag = tags.order[index]
        tags.following[tag] = scene.first[tags.core[tag], tags.subchannel[tag]]
        scene.first[tags.core[tag], tags.subchannel[tag]] = tag


@kernel
def decode(scene: Scene, tags: Tags, fits: Fits, effort: Effort, unheard: np.ndarray) -> None:
    """Decode the tags expected. Also links them up by core and subchannel, for `search`."""
    _link_up(scene, tags)
    # A subchannel at a time, so that a large site's residuals are still in cache when next needed.
    order, placed = np.empty_like(tags.order), 0
    for subchannel in range(len(scene.cycles)):
        for tag in tags.order:
            if tags.subchannel[tag] == subchannel:
                order[placed], placed = tag, placed + 1
    kind, again = 0, False
    for _ in range(_MOST_SWEEPS):
        decoded, left = 0, 0
        for tag in order[:placed]:
            resting = unheard[tag] > _SILENT_FRAMES and unheard[tag] % _SILENT_FRAMES > 0
            if tags.state[tag] != DECODED and not (kind > 1 and resting):
                left += 1
                decoded += _try_tag(scene, tags, fits, effort, kind, tag)
        kind = 1 if decoded > _GOOD_YIELD * left else kind + 1
        again |= decoded > 0
        if kind == len(effort.passes.method):
            if not again:
                break
            kind, again = 1, False
