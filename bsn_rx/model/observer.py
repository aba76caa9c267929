"""How outputs follow a run."""

from dataclasses import dataclass

from bsn_rx.estimator.statistics import Statistics
from bsn_rx.model.decision import Decision
from bsn_rx.model.reports import FrameReport


@dataclass(frozen=True)
class Summary:
    """How a run ended."""

    frames: int
    readings: int
    air_time_s: float
    detector: str
    statistics: Statistics
    allocation: dict[int, int]  # recommended subchannel by tag id
    decisions: list[Decision]
    losses: dict[str, int]  # everything dropped or refused, counted by cause


class Observer:
    """Override what you need. Calls come from one thread, in order."""

    def on_frame(self, report: FrameReport) -> None:
        """A frame has been decoded."""

    def on_decision(self, decision: Decision) -> None:
        """The controller has decided something."""

    def on_progress(self, fraction: float) -> None:
        """A replay or simulation has got this far, 0 to 1. Live runs never call it."""

    def on_end(self, summary: Summary) -> None:
        """The run is over, at the end of its input or by request."""

    def close(self) -> None:
        """Release files and connections. Always called, after an error too."""
