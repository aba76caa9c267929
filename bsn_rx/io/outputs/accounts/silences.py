"""What was sent before a tag's first reading and after its last, where `seq` cannot tell."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.io.outputs.accounts.ledger import Entries
from bsn_rx.io.outputs.accounts.tag import DEAF, EVERY_FRAME, FAILED, FRAME, PACE_PACKETS, TIME

OVERDUE_FRAMES = 100
OVERDUE_INTERVALS = 3
# A first reading with a `seq` below this, after a long silence, comes from a tag just switched on.
_FRESH_SEQ = 8


@dataclass(frozen=True, slots=True)
class Silences:
    """Arrays over tags. A tag that was never read has one silence, which counts as `after`."""

    before: np.ndarray  # packets lost
    after: np.ndarray
    silent_s: np.ndarray
    interval_s: np.ndarray  # NaN if unknown
    overdue: np.ndarray


def judge(entries: Entries, framed: bool, forget_after_s: float) -> Silences:
    """A tag that is not listed is taken to be gone after a silence of `forget_after_s`."""
    accounts, now = entries.accounts, entries.now
    read = accounts.delivered > 0
    interval_s, awake = _intervals(entries, framed)
    rate = np.where(awake, 0, np.nan_to_num(1 / interval_s))
    head, tail = accounts.first.copy(), now - accounts.last
    head[read, FRAME] -= 1  # the reading's own
    patience, silent_s = _patience(accounts, rate), tail[:, TIME].copy()
    gone = ~entries.listed & (silent_s > forget_after_s)
    tail[gone] *= forget_after_s / silent_s[gone, None]
    # One reading under an unlisted id may be a chance pass of the check.
    real = entries.listed | (accounts.delivered > 1)
    weight = np.where(entries.listed, 1, _unlisted_weight(rate * (now[:, TIME] - now[:, DEAF])))
    unseen = _unseen_share(entries, rate)

    def lost(silence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The packets lost in these silences, and whether each is too long to be chance."""
        due = np.minimum(rate * silence[:, TIME], np.where(real, np.inf, patience))
        deaf = np.minimum(rate * silence[:, DEAF], due)
        # The steadier the timer, the less room a short silence has for a packet.
        chance = min(patience - 1, 1) * weight * (deaf + unseen * (due - deaf))
        likely = silence[:, FAILED] + chance
        long = real & (awake | (due > patience))
        return np.where(long, np.where(awake, silence[:, FRAME], np.floor(due)), likely), long

    (before, long), (after, _) = lost(head), lost(tail)
    fresh = long & (accounts.first_seq < _FRESH_SEQ) & (head[:, DEAF] < head[:, TIME] / 2)
    late = rate * tail[:, TIME] > max(patience, OVERDUE_INTERVALS)
    return Silences(
        before=np.where(fresh, np.minimum(before, accounts.first_seq), before),
        after=after,
        silent_s=silent_s,
        interval_s=np.where(awake, now[:, TIME] / np.maximum(now[:, FRAME], 1), interval_s),
        overdue=real & ~gone & np.where(awake, tail[:, FRAME] >= OVERDUE_FRAMES, late),
    )


def _intervals(entries: Entries, framed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each tag's time between packets, and whether it answers every frame.

    Until a tag's own pace is known, it is the site's, or else that of all tags without one.
    """
    accounts = entries.accounts
    unstated, sure = np.isnan(entries.stated_s), accounts.packets >= PACE_PACKETS
    packets, frames, seconds = (
        np.where(sure, own, own[unstated].sum())
        for own in (accounts.packets, accounts.frames, accounts.seconds)
    )
    measured_s = np.where(seconds > 0, seconds / np.maximum(packets, 1), np.nan)
    awake = unstated & framed & (packets >= EVERY_FRAME * frames)
    return np.where(sure | unstated, measured_s, entries.stated_s), awake


def _patience(accounts: np.recarray, rate: np.ndarray) -> float:
    """How many intervals a silence can last by chance, from how evenly the tags send.

    That is little over 1 for tags on a steady timer. It is 11.5 for tags that send at random,
    which one silence in 100,000 outlasts, and they are taken to do so until they show otherwise.
    """
    steps, packets = accounts.steps @ (rate > 0), accounts.packets @ (rate > 0)
    spread, mean = 1.0, 1.0  # of the time between packets: relative, and in intervals
    if (intervals := accounts.seconds @ rate) > 0:
        mean = intervals / packets
        variance = max(accounts.squares @ rate**2 / mean**2 - packets, 0) / steps
        spread = min(np.sqrt(variance) + 3 / steps, 1)
    return float(max(mean, 1) * (1 + 3.5 * spread + 7 * spread**2))


def _unseen_share(entries: Entries, rate: np.ndarray) -> float:
    """Of the packets that sleeping tags send while their core listens, those that leave no trace.

    Gaps in `seq` measure it between readings. A run too short for many of those can still show
    it by falling far short of the packets that the intervals promise.
    """
    accounts, now = entries.accounts, entries.now
    sleeping, watched = rate > 0, float(rate @ accounts.watched_s)
    missed = max((accounts.unseen - rate * accounts.deaf_s)[sleeping].sum(), 0)
    share = missed / max(watched, 1)
    promised = float((rate * (now[:, TIME] - now[:, DEAF]))[entries.listed].sum())
    short = promised - (accounts.delivered + now[:, FAILED])[sleeping & entries.listed].sum()
    if short > 3 * np.sqrt(max(promised, 1)):
        # The site's intervals may be wrong, so the gaps must allow it.
        most = (missed + 2 * np.sqrt(missed) + 3) / max(watched, 1)
        share = max(share, min(short / promised, most))
    return min(float(share), 1.0)


def _unlisted_weight(due: np.ndarray) -> np.ndarray:
    """A tag that was found also stands for those like it that happen not to have been read."""
    return 1 / -np.expm1(-np.maximum(due, 0.01))
