"""The passes that `best` makes over the tags it expects, from cheap to dear."""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import cancel, extract, linalg, outcome, pool, refine, wide
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.pool import Pool
from bsn_rx.dsp.detect.scene import DECODED, UNKNOWN, Scene, Tags, clock_guess
from bsn_rx.dsp.detect.wide import Stack
from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.dsp.simd import aligned_zeros

# The methods of a pass, and what each adds to cancelling the decoded packets:
FIRST = 0  # stops early; in a crowded cell it pools a few cores, and leaves the clock alone
POOLED = 1  # the antennas of several cores, if several listen
WIDE = 2  # more cores, and the packets decoded in two rings of cells
SOFT = 3  # soft cancellation of the packets not yet decoded
COMMON_ICI = 4  # that, and the inter-carrier interference that subchannels have in common
EACH_ICI = 5  # soft cancellation, and each strong tag's ICI
PLAIN = 6  # nothing. This and the two before it are tried only where the residual is quiet.
# A tag unheard for this many frames gets the dearer passes only once in as many.
_SILENT_FRAMES = 16


class Pass(NamedTuple):
    loading: float  # of the whitening, against the tag's own energy
    ridge: float  # of the first filter: 1 is matched; 0 starts from tentative symbols
    method: int


class Passes(NamedTuple):
    """Arrays over the kinds of pass. The first is made once, and the rest go round."""

    loading: np.ndarray
    ridge: np.ndarray
    method: np.ndarray


class Workspace(NamedTuple):
    """One thread's scratch arrays."""

    trial: Fit  # a copy of one place, for `refine`
    spare: np.ndarray  # complex64 [2, waves or rows]
    nearby: np.ndarray  # int64, for the tags that pooling cancels
    filter: Filter
    stack: Stack
    starts: np.ndarray  # float32 [tags and hints, known symbols], for the search
    scores: np.ndarray  # one for each of those, or each training row


def new_workspace(fits: Fits, starts: int, known_symbols: int) -> Workspace:
    _, _, rows, symbols = fits.residual.shape
    waves, most_rows = (
        fits.basis.shape[2],
        max(pool.most_rows(rows // 4), wide.most_rows(rows // 4)),
    )
    basis, residual = aligned_zeros(waves, symbols), aligned_zeros(2 * rows, symbols)
    return Workspace(
        trial=Fit(basis, aligned_zeros(symbols), residual, 0, 0),
        spare=np.zeros((2, rows + waves), np.complex64),
        nearby=np.zeros(max(pool.MOST_CANCELLED, wide.MOST_CANCELLED), np.int64),
        filter=extract.new_filter(most_rows, symbols),
        stack=wide.new_stack(most_rows, symbols),
        starts=np.zeros((starts, known_symbols), np.float32),
        scores=np.zeros(starts + known_symbols),
    )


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
        cores = pool.CORES if POOLED <= method <= WIDE else 1
    return cores if cores > 1 and pool.listeners(scene, tags, tag, cores) > 1 else 1


@inner
def _attempt(
    scene: Scene, tags: Tags, fits: Fits, space: Workspace, how: Pass, pooled: Pool, fit: Fit
) -> bool:
    """One pass on the pool's tag, at each clock error that it may have. `fit` is its decoder's."""
    method, ridge, tag = how.method, how.ridge, pooled.tag
    known, subchannel, work = tags.known[tag], tags.subchannel[tag], space.filter
    likely = tags.likely[tag, : tags.likely_length[tag]]
    linalg.correlate(fit.residual, fit.rows, known, work.weights)
    # The known symbols overrate a tag beside something much stronger; its past does not.
    power = min(linalg.energy(work.weights, fit.rows) / len(known) ** 2, tags.power[tag])
    loading = how.loading * power * fit.residual.shape[1]
    last = _settled(scene, tags, tag) and method != COMMON_ICI
    clock, tries = tags.clock[tag], 0
    while not np.isnan(clock):
        omega, first = 2 * np.pi * scene.cycles[subchannel] * clock, 0
        if pooled.cores > 1 and method == WIDE:
            first = wide.prepare(work, space.stack, scene, tags, pooled, omega, loading)
        elif pooled.cores > 1:
            first = pool.prepare(work, scene, tags, pooled, fit, omega, loading)
        else:
            extract.prepare(work, fit, omega, loading)
        if ridge or tags.state[tag] == UNKNOWN:
            extract.start(work, first, likely, ridge or 1.0)
        else:
            for n in range(len(work.target)):
                work.target[n] = tags.symbols[tag, n]
        if extract.converge(work, fit, known, likely, scene, method == FIRST):
            if method == COMMON_ICI and refine.is_from_elsewhere(
                fits, tags.decoder[tag], subchannel, fit.rows, work.target, work.weights
            ):
                return False
            outcome.keep_decoded(work, fit, scene, tags, tag)
            if pooled.cores > 1 and method != FIRST:
                # The clock shows in the imaginary parts, which pooling may have left out.
                extract.prepare(work, fit, omega, loading)
                linalg.correlate(work.rows, fit.rows, work.target, work.weights)
            if pooled.cores == 1 or method != FIRST:
                outcome.follow_clock(work, scene, tags, tag, clock)
            outcome.set_wave(work, fit, scene, tags, tag)
            return True
        if tries == 0:
            outcome.keep_tentative(work, tags, tag, omega)
        tries += 1
        clock = np.nan if last else clock_guess(scene, subchannel, tries)
    return False


@inner
def try_tag(
    scene: Scene, tags: Tags, fits: Fits, space: Workspace, passes: Passes, kind: int, tag: int
) -> bool:
    """Try a tag at the first of its cores that reported, unless nothing there has changed."""
    partners, first = tags.partners[tag], 0
    while first < len(partners) and not scene.rows[partners[first]]:
        first += 1
    if first == len(partners):
        return False
    core, subchannel = partners[first], tags.subchannel[tag]
    method = passes.method[kind]
    cores = _cores_to_pool(scene, tags, tag, method)
    place = core, subchannel
    if cores > 1 and method == FIRST:
        fit = Fit(fits.basis[place], fits.leverage[place], scene.z[place], scene.rows[core], 0)
    else:
        cancel.catch_up(scene, tags, fits, core, subchannel)
        fit = cancel.fit_at(scene, fits, place)
    rows, waves, nearby = fit.rows, fit.waves, 0
    if cores > 1 and method == WIDE:
        nearby = wide.decoded_around(scene, tags, tag, space.nearby)
    elif cores > 1:
        nearby = pool.decoded_nearby(scene, tags, tag, cores, space.nearby)
    cancelled = nearby if cores > 1 else waves
    # One more among many would not repay a pooled attempt.
    before = tags.tried[tag, kind]
    if before <= cancelled <= before + (before // 8 if cores > 1 else 0):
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
    how = Pass(passes.loading[kind], passes.ridge[kind], method)
    return _attempt(scene, tags, fits, space, how, Pool(tag, cores, space.nearby[:nearby]), fit)


@inlined
def is_left(tags: Tags, unheard: np.ndarray, kind: int, tag: int) -> bool:
    """Whether a pass of this kind should try the tag. Only those expected can be undecoded."""
    if tags.state[tag] == DECODED:
        return False
    return kind <= 1 or unheard[tag] <= _SILENT_FRAMES or unheard[tag] % _SILENT_FRAMES == 0


@inlined
def left(tags: Tags, unheard: np.ndarray, kind: int) -> int:
    count = 0
    for tag in range(len(unheard)):
        count += is_left(tags, unheard, kind, tag)
    return count


@inlined
def has_left(
    scene: Scene, tags: Tags, unheard: np.ndarray, kind: int, place: tuple[int, int]
) -> bool:
    tag = scene.first[place]
    while tag >= 0 and not is_left(tags, unheard, kind, tag):
        tag = tags.following[tag]
    return tag >= 0
