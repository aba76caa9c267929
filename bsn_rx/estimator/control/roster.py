"""Every tag that the controller knows of, and where each one was last seen."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.receiver import ReceiverSite

UNKNOWN = -1


@dataclass(frozen=True)
class Layout:
    """Where tags are, or should be. Each array is [tags] in the roster's order, or UNKNOWN."""

    cores: np.ndarray  # index into Site.receivers
    training: np.ndarray
    subchannels: np.ndarray

    def differs(self, other: "Layout") -> np.ndarray:
        """bool [tags]: it takes a command to get from one to the other."""
        return (self.subchannels != other.subchannels) | (self.training != other.training)

    def clashes(self) -> np.ndarray:
        """bool [tags]: shares its core, training row and subchannel with another tag."""
        places = np.stack([self.cores, self.training, self.subchannels])
        key = np.ravel_multi_index(tuple(places + 1), places.max(axis=1, initial=0) + 2)
        _, place, counts = np.unique(key, return_inverse=True, return_counts=True)
        return (counts[place] > 1) & (places != UNKNOWN).all(axis=0)


class Roster:
    """The site's tags, then those stored or discovered. Rows are only ever appended."""

    def __init__(self, site: ReceiverSite, stored: dict[int, tuple[int, int, int]]) -> None:
        index: dict[int | None, int] = {core.id: at for at, core in enumerate(site.receivers)}
        # With one receiver there is no doubt about a tag's core.
        default = 0 if len(index) == 1 else UNKNOWN
        listed = {
            tag.id: (index.get(tag.core, default), _known(tag.training), _known(tag.subchannel))
            for tag in site.tags
        }
        places = listed | stored
        self._row_of = {tag: row for row, tag in enumerate(places)}
        self.ids = np.array(list(places), np.int64)
        self.seen = Layout(*np.array(list(places.values()), np.int64).reshape(-1, 3).T.copy())
        self.row_is_given = self.seen.training != UNKNOWN  # by the site or by an earlier plan
        self.frame_rows = np.zeros(0, np.int64)  # the row of each tag in a TagFrame

    def __len__(self) -> int:
        return len(self.ids)

    def update(self, report: FrameReport) -> None:
        tags, placed = report.tags, len(self.frame_rows)
        news = tags.heard
        if len(tags.ids) > placed:
            self._enrol(tags.ids)
            news = news | (np.arange(len(tags.ids)) >= placed)
        self.seen.cores[self.frame_rows] = tags.cores
        rows = self.frame_rows[news]
        self.seen.training[rows] = tags.training[news]
        self.seen.subchannels[rows] = (tags.homes if report.hopping else tags.subchannels)[news]

    def _enrol(self, ids: np.ndarray) -> None:
        rows = [self._row_of.setdefault(tag, len(self._row_of)) for tag in ids.tolist()]
        self.frame_rows = np.array(rows, np.int64)
        self.ids = np.array(list(self._row_of), np.int64)
        columns = self.seen.cores, self.seen.training, self.seen.subchannels
        self.seen = Layout(*(grown(column, len(self), UNKNOWN) for column in columns))
        self.row_is_given = grown(self.row_is_given, len(self))


def grown(array: np.ndarray, tags: int, fill: float = 0) -> np.ndarray:
    """`array` with its last axis extended to `tags`."""
    more = np.full((*array.shape[:-1], tags - array.shape[-1]), fill, array.dtype)
    return np.concatenate([array, more], axis=-1)


def _known(value: int | None) -> int:
    return UNKNOWN if value is None else value
