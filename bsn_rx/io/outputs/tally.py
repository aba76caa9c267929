"""Running totals of this run. `Statistics` may also hold earlier runs, resumed from a state."""

from dataclasses import dataclass, field

import numpy as np

from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.streams import Health

# "Lately" weighs frames exponentially, with this time constant: about a second on the paper's link.
LATELY_FRAMES = 100


@dataclass(frozen=True, slots=True)
class Totals:
    """The run as of one frame. Arrays are [tags], with the rows of the reports' `TagFrame`."""

    frames: int = 0
    readings: int = 0
    ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    cores: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # index of home core
    homes: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    expected: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    delivered: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    # Decaying sums of frames, deliveries, SINR measurements and linear SINR: [4, tags].
    lately: np.ndarray = field(default_factory=lambda: np.zeros((4, 0)))
    health: dict[int, Health] = field(default_factory=dict)  # the last from each core
    reporting: frozenset[int] = frozenset()  # ids of the cores in the last frame

    @property
    def delivery_lately(self) -> np.ndarray:
        """Frames that a tag's core missed count as lost here, so a dead core's tags fall to 0."""
        return self.lately[1] / self.lately[0]

    @property
    def sinr_lately(self) -> np.ndarray:
        """Linear, failed packets included; NaN for a tag with no recent measurement."""
        return self.lately[3] / np.where(self.lately[2] > 0.01, self.lately[2], np.nan)


class Tally(Observer):
    """`totals` is replaced whole and never changed, so other threads read it without a lock."""

    def __init__(self, detector: str) -> None:
        self.totals = Totals()
        self.latest: dict[int, Reading] = {}  # by tag id; other threads only look tags up
        self._detector = detector

    def on_frame(self, report: FrameReport) -> None:
        old, tags = self.totals, report.tags
        expected, delivered, lately = old.expected, old.delivered, old.lately
        if joined := len(tags.ids) - len(old.ids):
            expected, delivered = np.pad(expected, (0, joined)), np.pad(delivered, (0, joined))
            lately = np.pad(lately, ((0, 0), (0, joined)))
        sinr = tags.sinr[self._detector]
        measured = np.isfinite(sinr)
        lately = lately * (1 - 1 / LATELY_FRAMES)
        lately[0] += 1
        lately[1:] += (tags.delivered, measured, np.where(measured, sinr, 0))
        self.latest.update({reading.tag: reading for reading in report.readings})
        self.totals = Totals(
            frames=old.frames + 1,
            readings=old.readings + len(report.readings),
            ids=tags.ids.copy(),
            cores=tags.cores.copy(),
            homes=tags.homes.copy(),
            expected=expected + (tags.listened | tags.delivered),
            delivered=delivered + tags.delivered,
            lately=lately,
            health=old.health | report.health,
            reporting=frozenset(report.health),
        )
