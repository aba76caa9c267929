"""The few lines that close a run on stderr."""

import logging
from collections import Counter

import numpy as np

from bsn_rx.io.outputs.summary import all_losses
from bsn_rx.io.outputs.tally import Tally, Totals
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
    if totals.sent:
        lines.append(_delivery(totals))
    unread = totals.delivered == 0
    # A sleeping tag that has had no reason to speak yet is only counted.
    missed = unread & (totals.expected >= 1)
    if missed.any() and summary.readings:
        lines.append(f"tags never read: {_some(totals.ids[missed])}")
    if (asleep := int((unread & ~missed).sum())) and summary.readings:
        lines.append(f"tags not read yet, which may be asleep: {asleep:,}")
    if (overdue := totals.overdue & ~unread).any():
        lines.append(f"tags overdue: {_some(totals.ids[overdue])}")
    return [*lines, f"losses: {describe_losses(all_losses(totals, summary, losses))}"]


def _delivery(totals: Totals) -> str:
    senders = int(np.isfinite(totals.delivery).sum())
    line = f"delivery: {percent(totals.readings, totals.sent)} of {counted(totals.sent, 'packet')}"
    line += f" from {counted(senders, 'tag')}"
    losing = np.flatnonzero(totals.expected - totals.delivered >= 1)
    if len(losing) and senders > 1:
        worst = losing[np.argmin(totals.delivery[losing])]
        share = percent(totals.delivered[worst], totals.expected[worst])
        line += f"; the worst is tag {totals.ids[worst]} with {share}"
    return line


def _some(ids: np.ndarray) -> str:
    more = f" and {len(ids) - TAGS_LISTED:,} more" if len(ids) > TAGS_LISTED else ""
    return ", ".join(map(str, ids[:TAGS_LISTED])) + more
