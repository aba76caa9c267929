"""The `[control]` table."""

from typing import Literal

from pydantic import Field

from bsn_rx.model.table import Table


class Control(Table):
    policy: Literal["coordinated", "paper", "none"] = "coordinated"
    # Rounded up to whole laps of the subchannels, which must still fit in one hop command.
    measure_frames: int = Field(default=24, ge=1, le=30_000)
    interval_s: float = Field(default=600.0, ge=0)  # between timed reviews; 0 means never
    # The silence after which a tag that is not listed is forgotten; 0 means never.
    forget_after_s: float = Field(default=86_400.0, ge=0)
