"""The account of a run as one JSON object."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from bsn_rx.io.outputs.tally import Totals
from bsn_rx.model.observer import Summary

# Raised when a key changes meaning or goes. New keys may appear without it.
SUMMARY_VERSION = 1


def summary_dict(
    totals: Totals, summary: Summary, output_losses: Mapping[str, int] | None = None
) -> dict[str, Any]:
    heard = int((totals.delivered > 0).sum())
    return {
        "version": SUMMARY_VERSION,
        "detector": summary.detector,
        "frames": summary.frames,
        "air_time_s": round(summary.air_time_s, 6),
        "readings": totals.readings,
        "sent": totals.sent,
        "delivery": totals.readings / totals.sent if totals.sent else 0.0,
        "tags_heard": heard,
        "tags_silent": len(totals.ids) - heard,
        "tags_overdue": int(totals.overdue.sum()),
        "overdue": totals.ids[totals.overdue].tolist(),
        "losses": dict(all_losses(totals, summary, output_losses).most_common()),
    }


def all_losses(
    totals: Totals, summary: Summary, output_losses: Mapping[str, int] | None
) -> Counter[str]:
    """On the air, in the receiver and in the outputs. Causes overlap, so they have no sum."""
    return totals.losses + Counter(summary.losses) + Counter(output_losses)
