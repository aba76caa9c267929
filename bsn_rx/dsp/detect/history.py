"""What `best` remembers of each tag from frame to frame.

That includes a guess at how its next packet starts: the count goes up by one, and readings move
slowly. The guess only trains the first filter. Every bit of a reading is then decided from the
samples, and the CRC is never guessed, so a wrong guess can cost an attempt but not make a reading.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect.scene import DECODED, LIKELY_SYMBOLS, Tags
from bsn_rx.dsp.jit import kernel

# A crystal may wander by this much from one frame to the next.
_CLOCK_WANDER = 0.2e-6
_POWER_MEMORY = 0.9
_GUESS_MEMORY = 0.8
# A byte is trained on if its guesses are worth this many symbols that are certain.
_GOOD_BYTE = 3


class History(NamedTuple):
    """Arrays over the tags."""

    unheard: np.ndarray  # frames since it was last decoded
    power: np.ndarray  # [tags, cores] mean |γ|², in the correlators' units
    seq: np.ndarray  # expected next
    guess: np.ndarray  # float32 [tags, symbols after the address]; zero until it is heard
    trust: np.ndarray  # how well each symbol's guess has agreed with it: 1 always, 0 by chance


def empty_history(count: int, cores: int) -> History:
    return History(
        unheard=np.zeros(count, np.int64),
        power=np.zeros((count, cores)),
        seq=np.zeros(count, np.int64),
        guess=np.zeros((count, LIKELY_SYMBOLS), np.float32),
        trust=np.full((count, LIKELY_SYMBOLS), _GUESS_MEMORY, np.float32),
    )


def rank(history: History, tags: Tags, neighbours: np.ndarray) -> None:
    """Set the tags' order and partners from the power that the cores get from them."""
    near = neighbours[tags.core]
    power = np.take_along_axis(history.power, near, axis=1)
    # Strong tags first: they decode anyway, and cancelling them clears the way.
    tags.order[:] = np.argsort(-power[:, 0], kind="stable")
    power[:, 0] = np.inf
    best = np.argsort(-power, axis=1, kind="stable")[:, : tags.partners.shape[1]]
    tags.partners[:] = np.take_along_axis(near, best, axis=1)


@kernel
def recall(history: History, tags: Tags, scales: np.ndarray) -> None:
    """Ready `tags` for a new frame. `scales` takes each core's z back to its units."""
    known = tags.known.shape[1]
    guessable = min(LIKELY_SYMBOLS, tags.symbols.shape[1] - known - 32)
    for tag in range(len(tags.core)):
        tags.state[tag], tags.sinr[tag] = 0, np.nan
        tags.clock_variance[tag] += _CLOCK_WANDER**2
        power = history.power[tag, tags.core[tag]] / scales[tags.core[tag]] ** 2
        tags.power[tag] = power if power > 0 else np.inf
        for n in range(tags.output.shape[1]):
            tags.output[tag, n] = 0
        for n in range(known):
            tags.likely[tag, n] = tags.known[tag, n]
        length, worth = 0, 0.0
        for n in range(guessable):
            tags.likely[tag, known + n] = history.guess[tag, n] * history.trust[tag, n]
            worth += abs(tags.likely[tag, known + n])
            if n % 8 == 7:
                length, worth = length + 8 * (length == n - 7 and worth > _GOOD_BYTE), 0.0
        tags.likely_length[tag] = known + length


@kernel
def learn(
    history: History,
    tags: Tags,
    bodies: np.ndarray,
    path_tags: np.ndarray,
    path_cores: np.ndarray,
    channels: np.ndarray,
) -> None:
    known = tags.known.shape[1]
    for tag in range(len(tags.core)):
        history.unheard[tag] += 1
        if tags.state[tag] == DECODED:
            history.unheard[tag], history.seq[tag] = 0, bodies[tag, 0]
            for n in range(LIKELY_SYMBOLS):
                agreement = tags.symbols[tag, known + n] * history.guess[tag, n]
                if agreement:
                    trust = _GUESS_MEMORY * history.trust[tag, n] + (1 - _GUESS_MEMORY) * agreement
                    history.trust[tag, n] = max(trust, 0.0)
                history.guess[tag, n] = tags.symbols[tag, known + n]
        # Whitening is an XOR, so the bits that change on the air are the count's own.
        changed = history.seq[tag] ^ (history.seq[tag] + 1)
        history.seq[tag] += 1
        for n in range(8):
            history.guess[tag, n] *= 1 - 2 * (changed >> (7 - n) & 1)
    for path in range(len(channels)):
        if path_tags[path] >= len(tags.core):
            continue
        power, before = 0.0, history.power[path_tags[path], path_cores[path]]
        for value in channels[path]:
            power += float(value.real) ** 2 + float(value.imag) ** 2
        mean = _POWER_MEMORY * before + (1 - _POWER_MEMORY) * power
        history.power[path_tags[path], path_cores[path]] = mean if before else power
