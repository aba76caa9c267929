"""What two packets' `seq` says of the packets between them."""

import numpy as np

WRAP = 256


def seq_step(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """From 1 to 256."""
    return (after - before - 1) % WRAP + 1


def packets_since(
    before: np.ndarray, after: np.ndarray, due: np.ndarray, slack: np.ndarray, sure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How many packets each tag sent after `before`, up to `after`, and whether it kept counting.

    `due` is the number that the time between them suggests, good to ± `slack`, and `sure` says
    that it rests on the tag's measured pace. Time tells how often `seq` wrapped. A `seq` that
    does not fit the time is a reboot if it could have been reached from 0, and else tells
    nothing, for which the count is 0.
    """
    step = seq_step(before, after)
    wrapped = step + WRAP * np.maximum(np.round((due - step) / WRAP), 0)
    # Few outages happen to end on a `seq` of 0 or 1, so those must fit the time closely.
    allowed = np.where((after <= 1) & (step > 3), 1, slack)
    # A tag that is slower than the site says must not seem to lose 256 packets each time.
    fits = (np.abs(wrapped - due) <= allowed) & (sure | (step > 1))
    rebooted = ~fits & (after + 1 < step) & (after + 1 <= due + slack) & (after != before)
    slower = ~fits & ~rebooted & (step <= due + slack) & (after != before)
    return np.select([fits, rebooted, slower], [wrapped, after + 1, step], 0), fits | slower
