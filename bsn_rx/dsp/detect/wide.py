"""Draws a packet out of a large site's crowd, by cancelling the tags of two rings of cells.

Cancelling a packet uses up one of the 96 or so symbols in each of a filter's rows, so `pool` can
afford only a few. But a decoded tag's subcarrier phase Φ is known, and is the same at every
antenna. Its wave exp(jΦ + jωτ)·x then needs only a real factor for each complex row. With the real
and imaginary part of a row laid end to end, the row is twice as long and the wave still costs one
symbol of it. That leaves room for twice as many packets and twice as many antennas.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import cholesky, linalg, pool
from bsn_rx.dsp.detect.extract import Filter
from bsn_rx.dsp.detect.scene import DECODED, Scene, Tags
from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.dsp.simd import aligned_zeros

# Of cancelled packets, and of the antennas' complex rows.
MOST_CANCELLED, _MOST_HEARD = 48, 40
# Cancelling takes a part of the packet along. Putting all of it back suits a clean packet, and
# adds noise to one as faint as those that get this far.
_PUT_BACK = 0.7


class Stack(NamedTuple):
    """Two views of one scratch array."""

    complex_rows: np.ndarray  # float32 [2 × rows, symbols]
    long_rows: np.ndarray  # float32 [rows, 2 × symbols]


def most_rows(antennas: int) -> int:
    return MOST_CANCELLED + max(2 * antennas + 2, _MOST_HEARD)


def new_stack(rows: int, symbols: int) -> Stack:
    long_rows = aligned_zeros(rows, 2 * symbols)
    return Stack(long_rows.reshape(2 * rows, symbols), long_rows)


@inlined
def decoded_around(scene: Scene, tags: Tags, tag: int, out: np.ndarray) -> int:
    """List the decoded tags on this one's subchannel, nearest cells first; return how many."""
    count, most = 0, min(MOST_CANCELLED, scene.z.shape[3] // 2)
    for cell in scene.region[tags.core[tag]]:
        other = scene.first[cell, tags.subchannel[tag]]
        while other >= 0 and count < most:
            if tags.state[other] == DECODED:
                out[count], count = other, count + 1
            other = tags.following[other]
    return count


@inner
def prepare(
    work: Filter,
    stack: Stack,
    scene: Scene,
    tags: Tags,
    joint: pool.Pool,
    omega: float,
    loading: float,
) -> int:
    """As `pool.prepare`, with all of the tag's partners that there is room for."""
    tag, cancelled, rows = joint.tag, joint.cancelled, stack.complex_rows
    size, first = pool.cancelling_size(loading, rows.shape[1]), (len(cancelled) + 3) & -4
    for row in range(2 * first):
        there = row < 2 * len(cancelled)
        wave = tags.waves[2 * cancelled[row // 2] + row % 2] if there else tags.symbols[tag]
        linalg.scale(wave, size * there, rows[row])
    end, most = first, first + min(_MOST_HEARD, rows.shape[1] // 2)
    for core in tags.partners[tag]:
        count = scene.rows[core] // 2
        if end == first or end + count <= most:
            linalg.copy_rows(scene.z[core, tags.subchannel[tag]], 0, 2 * count, rows, 2 * end)
            end += count
    while end % 4:
        linalg.fill(stack.long_rows[end], 0.0)
        end += 1
    cholesky.whiten(stack.long_rows, end, loading, work.upper)
    # Turned by its own Φ the tag lies in the real parts, and the filter needs only those.
    likely = tags.likely[tag, : tags.likely_length[tag]]
    pool.turn_to_real(work, rows[2 * first :], end - first, likely, omega)
    for row in range(end):
        linalg.turned_part(rows, row, work.turns, 0, work.rows[row])
    for row in range(first):
        for n in range(rows.shape[1]):
            work.rows[row, n] *= np.float32(_PUT_BACK**0.5)
    work.size[0], work.size[1] = end, 0
    linalg.fill(work.leverage, 0.0)
    linalg.add_squares(work.rows, end, work.leverage)
    return first
