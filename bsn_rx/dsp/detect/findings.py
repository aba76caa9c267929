"""Copies what `best` found in a frame out of its working arrays, which the next frame reuses."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.detect import check
from bsn_rx.dsp.detect.cancel import Fits
from bsn_rx.dsp.detect.scene import DECODED, Scene, Tags
from bsn_rx.dsp.jit import kernel
from bsn_rx.model.detection import Detection, Expected
from bsn_rx.model.reports import Paths


@dataclass(frozen=True, slots=True)
class Air:
    """What `best` found out about a frame besides its packets, for the same tags."""

    tags: Expected  # corrected to where each packet was really heard
    heard: np.ndarray  # bool
    symbols: np.ndarray  # float32 [tags, symbols]; past the address, zero unless heard
    clock_errors: np.ndarray  # fractions
    paths: Paths


def findings(
    scene: Scene, tags: Tags, count: int, fits: Fits, scales: np.ndarray
) -> tuple[Detection, Air]:
    """For the first `count` tags. `scales` takes each core's z back to its units."""
    ids, cores, subchannels, decoders, sinr, output, clocks = (
        column[:count].copy()
        for column in (
            *(tags.ids, tags.core, tags.subchannel),
            *(tags.decoder, tags.sinr, tags.output, tags.clock),
        )
    )
    good, bodies = check.read_bodies(tags.symbols, ids, scene.columns)
    sent, known = _sent(tags.symbols, tags.known, tags.state, good)
    paths = _paths(fits.counts, fits.members, fits.channels, scene.rows, subchannels, scales)
    return (
        Detection(good, bodies, decoders, sinr, output),
        Air(Expected(ids, cores, subchannels, known), good, sent, clocks, Paths(*paths)),
    )


@kernel
def _sent(
    symbols: np.ndarray, expected: np.ndarray, state: np.ndarray, good: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Air.symbols`, and their known part. Clears `good` for tags that are not decoded."""
    sent = np.zeros((len(good), symbols.shape[1]), np.float32)
    known = np.empty((len(good), expected.shape[1]), np.float32)
    for tag in range(len(good)):
        # Those may still hold the symbols of an earlier frame.
        good[tag] &= state[tag] == DECODED
        # A tag may have answered with another training row than expected.
        source = symbols[tag] if good[tag] else expected[tag]
        for n in range(len(source)):
            sent[tag, n] = source[n]
        for n in range(known.shape[1]):
            known[tag, n] = source[n]
    return sent, known


@kernel
def _paths(
    counts: np.ndarray,
    members: np.ndarray,
    fitted: np.ndarray,
    rows: np.ndarray,
    subchannels: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Paths`, for every packet cancelled at its fundamental."""
    most = count = 0
    for held in counts.flat:  # numba's `sum` would load scipy.linalg at every start
        most += held
    tags, cores = np.empty(most, np.int64), np.empty(most, np.int64)
    channels = np.zeros((most, fitted.shape[3]), np.complex64)
    for core in range(len(rows)):
        for subchannel in range(counts.shape[1] if rows[core] else 0):
            for member in range(counts[core, subchannel]):
                tag = members[core, subchannel, member]
                if tag >= 0 and subchannels[tag] == subchannel:
                    tags[count], cores[count] = tag, core
                    for a in range(rows[core] // 4):
                        channels[count, a] = fitted[core, subchannel, member, a] * scales[core]
                    count += 1
    return tags[:count], cores[:count], channels[:count]
