"""The controller's log entry."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Decision:
    frame: int
    time_s: float
    action: str  # "measure", "reallocate", "keep", "resend" or "confirmed"
    reason: str  # a sentence for the user
    moves: dict[int, tuple[int, int]] = field(default_factory=dict)  # tag: subchannel from, to
