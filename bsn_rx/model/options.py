"""What a run is asked to do, however it was started."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

Detector = Literal["mrc", "zf", "best"]
DETECTORS: tuple[str, ...] = get_args(Detector)


@dataclass(frozen=True)
class RunOptions:
    """Each field is the flag of the same name."""

    detector: Detector = "best"
    readings: Path | None = None
    readings_format: Literal["jsonl", "csv"] | None = None
    allocation: Path | None = None
    statistics: Path | None = None
    report: Path | None = None
    mqtt: str | None = None
    metrics: str | None = None
    state: Path | None = None
    summary: Path | None = None
    web: str | None = None
    realtime: bool = False
    threads: int | None = None
