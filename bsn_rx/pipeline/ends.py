"""Whether a recording has lost its first or last frames."""

import math

import numpy as np

from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.link import Link


def dead_ends(recording: Recording, link: Link) -> tuple[float, float]:
    """The times of its start and end, each only if the samples there are all zero or NaN.

    An end that holds noise or a plain carrier had no frames to lose, and gives an infinite time.
    """
    size, samples = math.ceil(link.slot_s / 2 * recording.sample_rate_hz), recording.samples or 0

    def dead(start: int) -> bool:
        if samples < size:  # or a pipe, which cannot be read again
            return False
        chunk = next(recording.chunks(size, start), None)
        return chunk is not None and not np.nan_to_num(chunk.samples).any()

    end_s = samples / recording.sample_rate_hz
    return 0.0 if dead(0) else math.inf, end_s if dead(samples - size) else -math.inf
