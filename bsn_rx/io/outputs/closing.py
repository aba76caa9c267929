"""The few lines that close a run on stderr."""

import logging
from collections import Counter

import numpy as np

from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.outputs.text import counted, describe_losses, percent
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.site.model import Site

log = logging.getLogger(__name__)
REALLOCATIONS_LISTED = 5
TAGS_LISTED = 10


class ClosingSummary(Observer):
    """Comes last among the observers, so that `losses` holds all that the outputs lost."""

    def __init__(self, site: Site, tally: Tally, losses: Counter[str]) -> None:
        self._site, self._tally, self._losses = site, tally, losses

    def on_end(self, summary: Summary) -> None:
        for line in summary_lines(self._site, self._tally, self._losses, summary):
            log.info("%s", line)
        moves = [decision for decision in summary.decisions if decision.action == "reallocate"]
        shown = f", the last {REALLOCATIONS_LISTED}:" if len(moves) > REALLOCATIONS_LISTED else ""
        log.info("reallocations: %s%s", len(moves) or "none", shown)
        for decision in moves[-REALLOCATIONS_LISTED:]:
            moved = counted(len(decision.moves), "tag")
            log.info("  frame %d, %s moved: %s", decision.frame, moved, decision.reason)


def summary_lines(site: Site, tally: Tally, losses: Counter[str], summary: Summary) -> list[str]:
    lines = [
        f"{counted(summary.frames, 'frame')} in {summary.air_time_s:.2f} s of air time, "
        f"{counted(summary.readings, 'reading')} with detector {summary.detector}"
    ]
    totals = tally.totals
    if len(rows := np.flatnonzero(totals.expected)):
        expected, delivered = int(totals.expected.sum()), int(totals.delivered.sum())
        line = f"delivery: {percent(delivered, expected)} of {counted(expected, 'packet')}"
        line += f" from {counted(len(rows), 'tag')}"
        if delivered < expected and len(rows) > 1:
            worst = rows[np.argmin(totals.delivered[rows] / totals.expected[rows])]
            share = percent(totals.delivered[worst], totals.expected[worst])
            line += f"; the worst is tag {totals.ids[worst]} with {share}"
        lines.append(line)
    # From the site, because a tag that the estimator could never place has no row in the totals.
    unread = [str(tag) for tag in sorted({tag.id for tag in site.tags} - tally.latest.keys())]
    if unread and summary.readings:
        more = f" and {len(unread) - TAGS_LISTED} more" if len(unread) > TAGS_LISTED else ""
        lines.append(f"tags never read: {', '.join(unread[:TAGS_LISTED])}{more}")
    return [*lines, f"losses: {describe_losses(Counter(summary.losses) + losses)}"]
