"""One frame as the kernels of `best` see it, and what they have made of each tag so far.

Let cos and sin be the two correlators' outputs, with the real and imaginary part of each antenna
as separate real numbers. In z = cos - j·sin a tag is exactly one complex direction:

    z[i] = γ·exp(jΦ)·exp(jω·τ_i)·x_i

with γ its real channel vector, Φ its subcarrier's phase, x its ±1 symbols, τ the symbol index from
the packet's middle and ω = 2π·l·(clock error). exp(jωτ)·x is the tag's wave. A complex row is
stored as two real rows, so N antennas give 4N real rows.

`bsn_rx.dsp.reference` has the method of these kernels in plain numpy.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.model.link import Link

UNKNOWN, TENTATIVE, DECODED = 0, 1, 2
# The sequence number and four bytes more.
LIKELY_SYMBOLS = 40
UNMEASURED_CLOCK_VARIANCE = 30e-6**2
# The contract allows 50 ppm for the tag; the rest is for the core's own clock.
_MOST_CLOCK_ERROR = 60e-6


class Scene(NamedTuple):
    z: np.ndarray  # float32 [cores, subchannels, 4 × most antennas, symbols]
    rows: np.ndarray  # [cores] real rows in use; 0 for a core that did not report
    neighbours: np.ndarray  # [cores, most]: the core itself, then those it hears best
    region: np.ndarray  # [cores, more]: those and the cells around them
    coupled: np.ndarray  # bool [cores, cores]: decoding in the one cell can affect the other
    turns: np.ndarray  # the cores in the order to work on them, with coupled ones far apart
    crowded: np.ndarray  # bool [cores]: its tags' first attempt is a pooled one
    cycles: np.ndarray  # [subchannels] l_c
    harmonics: np.ndarray  # [from, to subchannel]: which odd harmonic lands there, or 0
    hadamard: np.ndarray  # float32 [training rows, training symbols]
    columns: np.ndarray  # of the syndrome
    first: np.ndarray  # [cores, subchannels] a tag that is placed there, or -1


class Hints(NamedTuple):
    """Tags that are listed, but not where."""

    known: np.ndarray  # float32 [hints, known symbols]; 0 where the training row is not known
    core: np.ndarray  # -1 for any


class Tags(NamedTuple):
    """Arrays over the tags expected, then those that the search found in this frame."""

    ids: np.ndarray
    core: np.ndarray
    subchannel: np.ndarray
    following: np.ndarray  # the next tag of that core and subchannel, or -1
    order: np.ndarray  # the tags in the order to try them
    partners: np.ndarray  # [tags, few]: its own core, then those that hear it best
    power: np.ndarray  # a bound on |γ|² at its own core, from earlier frames
    known: np.ndarray  # float32 [tags, training + address symbols]
    likely: np.ndarray  # float32 [tags, more]: those and what its last packets suggest of the next
    likely_length: np.ndarray  # how many of them are worth training on
    clock: np.ndarray  # error as a fraction: what earlier frames showed, then this frame's
    clock_variance: np.ndarray
    state: np.ndarray  # UNKNOWN, TENTATIVE or DECODED
    symbols: np.ndarray  # float32 [tags, symbols]: expected values, so ±1 once decoded
    waves: np.ndarray  # float32 [2 × tags, symbols]; times exp(jΦ) once decoded in a network
    output: np.ndarray  # complex64 [tags, symbols]: the filter's, at unit gain
    sinr: np.ndarray
    decoder: np.ndarray  # the core that decoded it
    tried: np.ndarray  # [tags, kinds of pass]: waves cancelled at the last attempt, or -1


def empty_tags(count: int, link: Link, partners: int, kinds: int) -> Tags:
    known_symbols, symbols = link.known_symbols, link.packet_symbols
    return Tags(
        ids=np.zeros(count, np.int64),
        core=np.zeros(count, np.int64),
        subchannel=np.zeros(count, np.int64),
        following=np.zeros(count, np.int64),
        order=np.arange(count),
        partners=np.zeros((count, partners), np.int64),
        power=np.full(count, np.inf),
        known=np.zeros((count, known_symbols), np.float32),
        likely=np.zeros((count, known_symbols + LIKELY_SYMBOLS), np.float32),
        likely_length=np.zeros(count, np.int64),
        clock=np.zeros(count),
        clock_variance=np.full(count, UNMEASURED_CLOCK_VARIANCE),
        state=np.zeros(count, np.int64),
        symbols=np.zeros((count, symbols), np.float32),
        waves=np.zeros((2 * count, symbols), np.float32),
        output=np.zeros((count, symbols), np.complex64),
        sinr=np.zeros(count),
        decoder=np.zeros(count, np.int64),
        tried=np.full((count, kinds), -1),
    )


def first_tags(tags: Tags, count: int) -> Tags:
    """A view of the first rows."""
    return Tags(*(column[: count * len(column) // len(tags.ids)] for column in tags))


@inner
def link_up(scene: Scene, tags: Tags, count: int) -> None:
    """Chain the first `count` tags by core and subchannel."""
    for core in range(len(scene.first)):
        for subchannel in range(len(scene.cycles)):
            scene.first[core, subchannel] = -1
    for index in range(count - 1, -1, -1):
        tag = tags.order[index]
        tags.following[tag] = scene.first[tags.core[tag], tags.subchannel[tag]]
        scene.first[tags.core[tag], tags.subchannel[tag]] = tag


@inner
def modulate(symbols: np.ndarray, omega: float, waves: np.ndarray, row: int) -> None:
    """Set complex row `row` of `waves` to symbols·exp(jωτ)."""
    real, imag, length = waves[2 * row], waves[2 * row + 1], len(symbols)
    first = -omega * (length - 1) / 2
    real[0], imag[0] = np.cos(first), np.sin(first)
    # Each stretch is the part so far, turned on: no sine for each symbol, and no serial chain.
    done, step = 1, complex(np.cos(omega), np.sin(omega))
    while done < length:
        cos, sin = np.float32(step.real), np.float32(step.imag)
        for n in range(min(done, length - done)):
            at = np.uint64(done + n)
            real[at], imag[at] = real[n] * cos - imag[n] * sin, real[n] * sin + imag[n] * cos
        done, step = 2 * done, step * step
    for n in range(length):
        real[n] *= symbols[n]
        imag[n] *= symbols[n]


@inlined
def clock_guess(scene: Scene, subchannel: int, index: int) -> float:
    """The clock errors to try, in order: 0, then outwards; NaN after the last.

    The filter copes with half a radian at the packet's ends, so short packets need only the first.
    """
    step = 1 / (np.pi * scene.cycles[subchannel] * scene.z.shape[3])
    size = (index + 1) // 2 * step
    return (size if index % 2 else -size) if size - step / 2 < _MOST_CLOCK_ERROR else np.nan
