"""Draws a packet out of the antennas of several cores at once, where one core's are too few.

A tag's subcarrier phase Φ is the same at every core, so once z is turned by it the tag lies in the
real parts alone. The imaginary parts only show what else is on the air. They are used while the
filter is small, as a large one loses more in training than they add.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import extract, linalg
from bsn_rx.dsp.detect.cancel import Fit
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.scene import DECODED, Scene, Tags, modulate
from bsn_rx.dsp.jit import inlined, inner

CORES, FIRST_CORES = 4, 3
MOST_CANCELLED = 24
_FEW_ROWS = 32


class Pool(NamedTuple):
    tag: int
    cores: int  # how many of its partners take part; with fewer than CORES, only their real parts
    cancelled: np.ndarray  # decoded tags, whose symbols join the rows


def most_rows(antennas: int) -> int:
    return MOST_CANCELLED + max(2 * antennas * CORES, _FEW_ROWS)


@inlined
def listeners(scene: Scene, tags: Tags, tag: int, cores: int) -> int:
    """How many of the tag's best `cores` reported."""
    count = 0
    for core in tags.partners[tag, :cores]:
        count += scene.rows[core] > 0
    return count


@inlined
def decoded_nearby(scene: Scene, tags: Tags, tag: int, cores: int, out: np.ndarray) -> int:
    """List the pooled cells' decoded tags that reach this one's subchannel; return how many."""
    count, most = 0, min(MOST_CANCELLED, scene.z.shape[3] // 4)
    for harmonic in 1, 3:
        for cell in tags.partners[tag, :cores]:
            for source in range(len(scene.cycles)):
                other = -1
                if scene.harmonics[source, tags.subchannel[tag]] == harmonic:
                    other = scene.first[cell, source]
                while other >= 0 and count < most:
                    if tags.state[other] == DECODED:
                        out[count], count = other, count + 1
                    other = tags.following[other]
    return count


@inner
def turn_to_real(
    work: Filter, rows: np.ndarray, count: int, likely: np.ndarray, omega: float
) -> None:
    """Put exp(jΦ + jωτ) in the filter's turns, with Φ as `count` complex rows show it."""
    linalg.fill(work.output, 1.0)
    modulate(work.output, omega, work.turns, 0)
    for part in range(2):
        linalg.fill(work.turns[2 + part], 0.0)
        for n in range(len(likely)):
            work.turns[2 + part, n] = work.turns[part, n] * likely[n]
    linalg.turn(work.turns, 0, linalg.common_phase(work.turns, 1, rows, count, work.shares))


@inlined
def cancelling_size(loading: float, symbols: int) -> float:
    """For a decoded packet's row: far enough above the loading to be cancelled in full."""
    return np.sqrt(1e3 * loading / symbols)


@inner
def prepare(
    work: Filter, scene: Scene, tags: Tags, pool: Pool, fit: Fit, omega: float, loading: float
) -> int:
    """Whiten the symbols of the cancelled tags, then the pooled rows. Returns where those begin.

    `fit` is at the tag's decoder.
    """
    tag, cancelled = pool.tag, pool.cancelled
    likely, rows = tags.likely[tag, : tags.likely_length[tag]], work.rows
    turn_to_real(work, fit.residual, fit.rows // 2, likely, omega)
    size, first = cancelling_size(loading, rows.shape[1]), (len(cancelled) + 3) & -4
    for row in range(first):
        sent = tags.symbols[cancelled[row] if row < len(cancelled) else tag]
        linalg.scale(sent, size * (row < len(cancelled)), rows[row])
    end = first
    for imaginary in range(1 + (pool.cores == CORES)):
        for core in tags.partners[tag, : pool.cores]:
            z, count = scene.z[core, tags.subchannel[tag]], scene.rows[core] // 2
            if imaginary and end - first + count > _FEW_ROWS:
                break
            for row in range(count):
                linalg.turned_part(z, row, work.turns, imaginary, rows[end + row])
            end += count
    # Zeros fill up the rows to a multiple of 4, here as after the cancelled tags.
    if end % 4:
        linalg.fill(rows[end], 0.0)
        linalg.fill(rows[end + 1], 0.0)
        end += 2
    linalg.fill(work.leverage, 0.0)
    extract.whiten(work, end, 0, loading)
    return first
