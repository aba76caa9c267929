"""The passes that `best` makes over the tags it expects, from cheap to dear."""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import cancel, extract, linalg, outcome, pool, refine
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.pool import Pool
from bsn_rx.dsp.detect.scene import DECODED, UNKNOWN, Scene, Tags, clock_guess, link_up, modulate
from bsn_rx.dsp.jit import inlined, inner, kernel

# The methods of a pass, and what each adds to cancelling the decoded packets:
FIRST = 0  # stops early; in a crowded cell it pools a few cores, and leaves the clock alone
POOLED = 1  # the antennas of several cores, if several listen
SOFT = 2  # soft cancellation of the packets not yet decoded
COMMON_ICI = 3  # that, and the inter-carrier interference that subchannels have in common
EACH_ICI = 4  # soft cancellation, and each strong tag's ICI
PLAIN = 5  # nothing. This and the two before it are tried only where the residual is quiet.
# A pass that decodes this share of what was left has changed enough to try the cheapest again.
_GOOD_YIELD = 0.3
_MOST_SWEEPS = 32
# A tag unheard for this many frames gets the dearer passes only once in as many.
_SILENT_FRAMES = 16


class Passes(NamedTuple):
    """Arrays over the kinds of pass. The first is made once, and the rest go round."""

    loading: np.ndarray  # of the whitening, against the tag's own energy
    ridge: np.ndarray  # of the first filter: 1 is matched; 0 starts from tentative symbols
    method: np.ndarray


class Workspace(NamedTuple):
    """The passes to make, and scratch arrays for them."""

    passes: Passes
    trial: Fit  # a copy of one place, for `refine`
    spare: np.ndarray  # complex64 [2, waves or rows]
    nearby: np.ndarray  # int64, for the tags that pooling cancels
    filter: Filter


@inlined
def _settled(scene: Scene, tags: Tags, tag: int) -> bool:
    """Whether the tag's clock is known well enough that no other need be tried."""
    next_guess = clock_guess(scene, tags.subchannel[tag], 1)
    return np.isnan(next_guess) or tags.clock_variance[tag] < (next_guess / 4) ** 2


@inlined
def _cores_to_pool(scene: Scene, tags: Tags, tag: int, method: int) -> int:
    if method == FIRST and scene.crowded[tags.core[tag]] and _settled(scene, tags, tag):
        cores = pool.FIRST_CORES
    else:
        cores = pool.CORES if method == POOLED else 1
    return cores if cores > 1 and pool.listeners(scene, tags, tag, cores) > 1 else 1


@inner
def _attempt(
    scene: Scene, tags: Tags, fits: Fits, space: Workspace, kind: int, pooled: Pool, fit: Fit
) -> bool:
    """One pass on the pool's tag, at each clock error that it may have. `fit` is its decoder's."""
    method, ridge, tag = space.passes.method[kind], space.passes.ridge[kind], pooled.tag
    known, subchannel, work = tags.known[tag], tags.subchannel[tag], space.filter
    likely = tags.likely[tag, : tags.likely_length[tag]]
    linalg.correlate(fit.residual, fit.rows, known, work.weights)
    # The known symbols overrate a tag beside something much stronger; its past does not.
    power = min(linalg.energy(work.weights, fit.rows) / len(known) ** 2, tags.power[tag])
    loading = space.passes.loading[kind] * power * fit.residual.shape[1]
    last = _settled(scene, tags, tag) and method != COMMON_ICI
    clock, tries = tags.clock[tag], 0
    while not np.isnan(clock):
        omega, first = 2 * np.pi * scene.cycles[subchannel] * clock, 0
        if pooled.cores > 1:
            first = pool.prepare(work, scene, tags, pooled, fit, omega, loading)
        else:
            extract.prepare(work, fit, omega, loading)
        if ridge or tags.state[tag] == UNKNOWN:
            extract.start(work, first, likely, ridge or 1.0)
        else:
            for n in range(len(work.target)):
                work.target[n] = tags.symbols[tag, n]
        if extract.converge(work, fit, known, scene, method == FIRST):
            if method == COMMON_ICI and refine.is_from_elsewhere(
                fits, tags.decoder[tag], subchannel, fit.rows, work.target, work.weights
            ):
                return False
            outcome.keep_decoded(work, fit, scene, tags, tag)
            if pooled.cores > 1 and method == FIRST:
                modulate(tags.symbols[tag], omega, tags.waves, tag)
                return True
            if pooled.cores > 1:
                # The clock shows in the imaginary parts, which pooling may have left out.
                extract.prepare(work, fit, omega, loading)
                linalg.correlate(work.rows, fit.rows, work.target, work.weights)
            outcome.follow_clock(work, scene, tags, tag, clock)
            return True
        if tries == 0:
            outcome.keep_tentative(work, tags, tag, omega)
        tries += 1
        clock = np.nan if last else clock_guess(scene, subchannel, tries)
    return False


@inner
def _try_tag(scene: Scene, tags: Tags, fits: Fits, space: Workspace, kind: int, tag: int) -> bool:
    """Try a tag at the first of its cores that reported, unless nothing there has changed."""
    partners, first = tags.partners[tag], 0
    while first < len(partners) and not scene.rows[partners[first]]:
        first += 1
    if first == len(partners):
        return False
    core, subchannel = partners[first], tags.subchannel[tag]
    method = space.passes.method[kind]
    cores = _cores_to_pool(scene, tags, tag, method)
    if cores == 1 or method != FIRST:
        cancel.catch_up(scene, tags, fits, core, subchannel)
    place = core, subchannel
    rows, waves = scene.rows[core], fits.counts[place]
    fit = Fit(fits.basis[place], fits.leverage[place], fits.residual[place], rows, waves)
    nearby = pool.decoded_nearby(scene, tags, tag, cores, space.nearby) if cores > 1 else 0
    cancelled = nearby if cores > 1 else waves
    if tags.tried[tag, kind] == cancelled:
        return False
    tags.tried[tag, kind] = cancelled
    if method >= COMMON_ICI and not cancel.is_quiet(fit):
        return False
    if SOFT <= method <= EACH_ICI:
        trial = space.trial
        linalg.copy_rows(fit.basis, 0, 2 * waves, trial.basis, 0)
        linalg.copy_rows(fit.residual, 0, rows, trial.residual, 0)
        for n in range(len(fit.leverage)):
            trial.leverage[n] = fit.leverage[n]
        fit = Fit(trial.basis, trial.leverage, trial.residual, rows, waves)
        if method == COMMON_ICI:
            for other in range(len(scene.cycles)):
                if other != subchannel:
                    cancel.catch_up(scene, tags, fits, core, other)
            refine.cancel_common_ici(scene, fits, core, subchannel, fit, space.spare[0])
        waves = refine.cancel_softly(scene, tags, fit, tag, method == EACH_ICI, space.spare)
        fit = Fit(trial.basis, trial.leverage, trial.residual, rows, waves)
    tags.decoder[tag] = core
    return _attempt(scene, tags, fits, space, kind, Pool(tag, cores, space.nearby[:nearby]), fit)


@kernel
def decode(
    scene: Scene, tags: Tags, count: int, fits: Fits, space: Workspace, unheard: np.ndarray
) -> int:
    """Decode what is left of the tags expected, and return how many that gave.

    `unheard` has an entry for each of them. The rows from there up to `count` have been found.
    """
    link_up(scene, tags, count)
    # A subchannel at a time, so that a large site's residuals are still in cache when next needed.
    order, placed = np.empty_like(tags.order), 0
    for subchannel in range(len(scene.cycles)):
        for tag in tags.order[: len(unheard)]:
            if tags.subchannel[tag] == subchannel:
                order[placed], placed = tag, placed + 1
    kind, again, total = 0, False, 0
    for _ in range(_MOST_SWEEPS):
        decoded, left = 0, 0
        for tag in order[:placed]:
            resting = unheard[tag] > _SILENT_FRAMES and unheard[tag] % _SILENT_FRAMES > 0
            if tags.state[tag] != DECODED and not (kind > 1 and resting):
                left += 1
                decoded += _try_tag(scene, tags, fits, space, kind, tag)
        kind = 1 if decoded > _GOOD_YIELD * left else kind + 1
        again, total = again or decoded > 0, total + decoded
        if kind == len(space.passes.method):
            if not again:
                break
            kind, again = 1, False
    return total
