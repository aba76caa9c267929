"""Places of tags: a core, a training row and a subchannel each."""

from dataclasses import dataclass

import numpy as np

UNKNOWN = -1
# By tag id: index into Site.receivers, training row, subchannel.
Placements = dict[int, tuple[int, int, int]]


@dataclass(frozen=True)
class Layout:
    """Where tags are, or should be. Each array is [tags] in the roster's order, or UNKNOWN."""

    cores: np.ndarray  # index into Site.receivers
    training: np.ndarray
    subchannels: np.ndarray

    def differs(self, other: "Layout") -> np.ndarray:
        """bool [tags]: it takes a command to get from one to the other."""
        return (self.subchannels != other.subchannels) | (self.training != other.training)

    def complete(self) -> np.ndarray:
        """bool [tags]: no part of its place is unknown."""
        return np.minimum(np.minimum(self.cores, self.training), self.subchannels) != UNKNOWN

    def clashes(self) -> np.ndarray:
        """bool [tags]: shares its core, training row and subchannel with another tag."""
        places = np.stack([self.cores, self.training, self.subchannels])
        key = np.ravel_multi_index(tuple(places + 1), places.max(axis=1, initial=0) + 2)
        _, place, counts = np.unique(key, return_inverse=True, return_counts=True)
        return (counts[place] > 1) & self.complete()


def carried(array: np.ndarray, sources: np.ndarray, fill: float = 0) -> np.ndarray:
    """`array` [..., tags] for a changed roster. `sources` has each tag's old row, or UNKNOWN."""
    extra = np.full((*array.shape[:-1], 1), fill, array.dtype)
    return np.concatenate([array, extra], axis=-1)[..., sources]
