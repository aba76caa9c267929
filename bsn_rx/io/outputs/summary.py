"""The account of a run as one JSON object."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from bsn_rx.io.outputs.tally import Totals
from bsn_rx.model.observer import Summary

# Raised when a key changes meaning or goes. New keys may appear without it.
SUMMARY_VERSION = 1


def summary_dict(
    totals: Totals, summary: Summary | None, output_losses: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """Without a `summary`, that of the run so far."""
    heard = int((totals.delivered > 0).sum())
    return {
        "version": SUMMARY_VERSION,
        "detector": totals.detector,
        "frames": totals.frames,
        "air_time_s": round(totals.air_time_s, 6),
        "readings": totals.readings,
        "sent": totals.sent,
        "delivery": totals.readings / totals.sent if totals.sent else 0.0,
        "tags_heard": heard,
        "tags_silent": len(totals.ids) - heard,
        "tags_overdue": int(totals.overdue.sum()),
        "overdue": totals.ids[totals.overdue].tolist(),
        "losses": dict(all_losses(totals, summary, output_losses).most_common()),
    }


def summary_json(totals: Totals, summary: Summary, output_losses: Mapping[str, int]) -> str:
    return json.dumps(summary_dict(totals, summary, output_losses)) + "\n"


def all_losses(
    totals: Totals, summary: Summary | None, output_losses: Mapping[str, int] | None
) -> Counter[str]:
    """On the air, in the receiver and in the outputs. Causes overlap, so they have no sum."""
    receiver = summary.losses if summary else {}
    # Copied in one step, as another thread may add a cause meanwhile.
    return totals.losses + Counter(receiver) + Counter(dict(output_losses or {}))
