"""What the estimator asks of whatever keeps its state between runs."""

from typing import Protocol

import numpy as np

from bsn_rx.estimator.layout import Placements
from bsn_rx.estimator.statistics import Statistics


class Storage(Protocol):
    def load_assignments(self) -> tuple[Placements, str | None]: ...

    def save_assignments(self, placements: Placements, basis: str) -> None: ...

    def load_statistics(self, statistics: Statistics) -> None: ...

    def save_statistics(self, statistics: Statistics, withheld: np.ndarray) -> None: ...

    def close(self) -> None: ...
