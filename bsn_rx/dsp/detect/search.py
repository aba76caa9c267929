"""Looks for packets in what cancelling has left: tags that have moved, and tags nobody listed."""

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
)
from bsn_rx.dsp.jit import inner, kernel

# Starting points tried in each subchannel, of the hints and again of the training rows.
_TRIES = 2
# Directions with less than this share of the residual stay out of the search.
_FLOORS = (1e-2, 1e-5)
# Spills and noise are about level across subchannels, so one that stands out may hold a tag.
_STANDS_OUT = 1.5


@inner
def _try_starts(
    scene: Scene,
    work: Filter,
    fit: Fit,
    rows: int,
    count: int,
    starts: np.ndarray,
    ridge: float,
    scores: np.ndarray,
) -> bool:
    """Follow the rows of `starts` that the whitened residual matches best."""
    for start in range(len(starts)):
        linalg.correlate(work.rows, rows, starts[start], work.weights)
        scores[start] = linalg.energy(work.weights, rows)
    for _ in range(min(_TRIES, len(starts))):
        best = 0
        for start in range(len(starts)):
            best = start if scores[start] > scores[best] else best
        scores[best] = -1
        extract.start(work, work.rows, rows, starts[best], ridge)
        if extract.converge(work, fit, rows, count, starts[best], scene, False):
            return True
    return False


@inner
def _sought(tags: Tags, scene: Scene, hints: Hints, core: int, here: int, out: np.ndarray) -> int:
    """Fill `out` with the known symbols of the tags that might be `here`; return how many.

    Those are the ones this core lacks, and those that it may have decoded from a harmonic.
    """
    count = 0
    for subchannel in range(len(scene.cycles)):
        tag = scene.first[core, subchannel]
        while tag >= 0:
            if tags.state[tag] != DECODED or scene.harmonics[here, subchannel] > 1:
                linalg.copy_rows(tags.known, tag, 1, out, count)
                count += 1
            tag = tags.following[tag]
    for hint in range(len(hints.core)):
        if hints.core[hint] == core or hints.core[hint] < 0:
            linalg.copy_rows(hints.known, hint, 1, out, count)
            count += 1
    return count


@kernel
def search(
    scene: Scene,
    tags: Tags,
    fits: Fits,
    work: Filter,
    hints: Hints,
    due: np.ndarray,
    found: Tags,
    ids: np.ndarray,
) -> int:
    """Put one packet at most from each core and subchannel in `found` and `ids`; return how many.

    `due` [cores, subchannels] is 2 for a certain search, 1 for one if the residual stands out.
    """
    cores, subchannels = due.shape
    starts = np.empty((len(tags.known) + len(hints.known), tags.known.shape[1]), np.float32)
    scores, left, finds = np.empty(len(starts) + len(scene.hadamard)), np.empty(subchannels), 0
    for core in range(cores):
        rows, quietest = scene.rows[core], np.inf
        for subchannel in range(subchannels if rows else 0):
            cancel.catch_up(scene, tags, fits, core, subchannel)
            left[subchannel] = linalg.total_energy(fits.residual[core, subchannel], rows)
            quietest = min(quietest, left[subchannel])
        for subchannel in range(subchannels if rows else 0):
            place = core, subchannel
            if due[place] + (left[subchannel] > _STANDS_OUT * quietest) < 2:
                continue
            fit = Fit(fits.basis[place], fits.leverage[place], fits.residual[place])
            sought = _sought(tags, scene, hints, core, subchannel, starts)
            count, clock, guesses, hit = fits.counts[place], 0.0, 0, False
            while not np.isnan(clock):
                omega = 2 * np.pi * scene.cycles[subchannel] * clock
                # Under a strong interferer a tag is a tiny share of the residual.
                for depth in range(1 + (left[subchannel] > 100 * quietest)):
                    extract.prepare(work, fit, rows, omega, _FLOORS[depth] * left[subchannel])
                    for blind in range(2):
                        known = scene.hadamard if blind else starts[:sought]
                        ridge = 1.0 if blind else 0.1
                        hit = hit or _try_starts(
                            scene, work, fit, rows, count, known, ridge, scores
                        )
                    if hit:
                        break
                if hit:
                    ids[finds] = check.tag_of(work.target[len(scene.hadamard) :])
                    found.subchannel[finds], found.decoder[finds] = subchannel, core
                    found.clock[finds], found.clock_variance[finds] = 0, UNMEASURED_CLOCK_VARIANCE
                    outcome.keep_decoded(work, fit, rows, count, scene, found, finds)
                    outcome.follow_clock(work, rows, scene, found, finds, clock)
                    finds += 1
                    break
                guesses += 1
                clock = clock_guess(scene, subchannel, guesses)
    return finds
