"""Colours and scales, alike on the page and in the report."""

import numpy as np

from bsn_rx.io.outputs.tally import Totals

# Each tag's grade indexes these. The colours stay apart for colour-blind eyes.
GRADES = (
    ("99% or more", "#0072b2"),
    ("90 to 99%", "#e69f00"),
    ("under 90%, or overdue", "#c1121f"),
    ("not heard yet", "#8d8d8d"),
)
UNHEARD = len(GRADES) - 1


def grades(totals: Totals, delivery: np.ndarray) -> np.ndarray:
    graded = np.where(totals.overdue, 2, (delivery < 0.99).astype(int) + (delivery < 0.9))
    return np.where(totals.overdue | (totals.delivered > 0), graded, UNHEARD)


def scale(levels_db: np.ndarray, least_db: float = 20) -> tuple[float, float]:
    """Spans these levels in steps of 5 dB, and so widely that jitter does not look like news."""
    known = levels_db[np.isfinite(levels_db)]
    low, high = (np.percentile(known, 0.2), known.max()) if known.size else (0, 0)
    low, high = 5 * np.floor(low / 5), 5 * np.ceil(high / 5)
    return float(low), float(max(high, low + least_db))


def sinr_scale(sinr_db: np.ndarray) -> tuple[float, float]:
    """Starts where packets are lost, so that a dark cell always means trouble."""
    return 0.0, max(scale(sinr_db, 0)[1], 20.0)
