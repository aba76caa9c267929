"""How outputs follow a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bsn_rx.model.decision import Decision
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.streams import Spectrum


class SinrTable(Protocol):
    """The estimator's statistics, as outputs read them. Rows follow `tags`."""

    @property
    def tags(self) -> np.ndarray: ...

    @property
    def counts(self) -> np.ndarray: ...

    @property
    def expected(self) -> np.ndarray: ...

    @property
    def delivered(self) -> np.ndarray: ...

    @property
    def measured(self) -> np.ndarray: ...

    def rows(self, ids: np.ndarray) -> np.ndarray: ...

    def average(self, detector: str) -> np.ndarray: ...


@dataclass(frozen=True)
class Summary:
    """How a run ended."""

    frames: int
    readings: int
    air_time_s: float
    detector: str
    statistics: SinrTable
    recommend: Callable[[], dict[int, int]]
    decisions: list[Decision]
    losses: dict[str, int]  # everything dropped or refused, counted by cause
    # Frames were due since and until these times, if that is known apart from the frames found.
    due_s: tuple[float, float] = (math.inf, -math.inf)

    @cached_property
    def allocation(self) -> dict[int, int]:
        """The recommended subchannel by tag id. Most runs never ask, and planning takes a while."""
        return self.recommend()


class Observer:
    """Override what you need. Calls come from one thread, in order."""

    def on_frame(self, report: FrameReport) -> None:
        """A frame has been decoded."""

    def on_spectrum(self, spectrum: Spectrum) -> None:
        """A core has sent its spectrum, as it does five times a second of air."""

    def on_decision(self, decision: Decision) -> None:
        """The controller has decided something."""

    def on_progress(self, fraction: float) -> None:
        """A replay or simulation has got this far, 0 to 1. Live runs never call it."""

    def on_end(self, summary: Summary) -> None:
        """The run is over, at the end of its input or by request."""

    def close(self) -> None:
        """Release files and connections. Always called, after an error too."""
