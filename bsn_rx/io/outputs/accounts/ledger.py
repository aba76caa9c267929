"""Each tag's count of packets from its first reading to its last."""

from dataclasses import dataclass, fields

import numpy as np

from bsn_rx.io.outputs.accounts.frames import FrameCount
from bsn_rx.io.outputs.accounts.sequence import WRAP, packets_since, seq_step
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import MAX_TAGS, Site

# The columns of a mark, which is a moment in a tag's run by four counts that only rise: seconds,
# frames, seconds in which its core heard nothing, and its packets that were seen but not read.
TIME, FRAME, DEAF, FAILED = range(4)
# From this many packets on, a tag's own pace counts for more than the site's `interval_s`.
PACE_PACKETS = 8
# A tag that answers this share of frames is taken to answer all: it may miss a sync gap.
EVERY_FRAME = 0.9
# "Lately" weighs a tag's packets exponentially, with a time constant of 100 of them.
LATELY_DECAY = 0.99


@dataclass(frozen=True, slots=True)
class Entries:
    """Arrays over tags."""

    listed: np.ndarray  # bool: in the site file
    stated_s: np.ndarray  # the site's `interval_s`, or NaN
    cores: np.ndarray  # index of the home core, or -1
    delivered: np.ndarray
    lately: np.ndarray  # `delivered`, decayed by each later packet up to the last reading
    failed: np.ndarray  # packets seen on the air and not read
    lost: np.ndarray  # between the first reading and the last
    first: np.ndarray  # [tags, 4] the mark of the first reading
    last: np.ndarray
    first_seq: np.ndarray
    last_seq: np.ndarray
    # Sums over the steps between readings through which `seq` kept counting, [tags, 5]: steps,
    # packets, frames, seconds, and seconds squared over packets.
    pace: np.ndarray

    def of(self, ids: np.ndarray) -> "Entries":
        return Entries(*(getattr(self, field.name)[ids] for field in fields(self)))


class Ledger:
    """`entries` is indexed by tag id, so a frame costs only as much as the tags in it."""

    def __init__(self, site: Site) -> None:
        size = MAX_TAGS + 1
        self.frames = FrameCount(site)
        self.known = np.zeros(size, bool)
        self.entries = entries = Entries(
            listed=np.zeros(size, bool),
            stated_s=np.full(size, site.link.interval_s or np.nan),
            cores=np.full(size, 0 if len(site.receivers) == 1 else -1),
            delivered=np.zeros(size, np.int64),
            lately=np.zeros(size),
            failed=np.zeros(size),
            lost=np.zeros(size),
            first=np.zeros((size, 4)),
            last=np.zeros((size, 4)),
            first_seq=np.zeros(size, np.int64),
            last_seq=np.zeros(size, np.int64),
            pace=np.zeros((size, 5)),
        )
        index = {core.id: row for row, core in enumerate(site.receivers)}
        for tag in site.tags:
            self.known[tag.id] = entries.listed[tag.id] = True
            entries.stated_s[tag.id] = site.interval_s(tag) or np.nan
            if tag.core in index:
                entries.cores[tag.id] = index[tag.core]
        self._addressed = site.link.format.addressed
        # Expected in every frame, so that being in a report is no sign of having sent.
        self._awake = np.isnan(entries.stated_s) & (site.link.timing == "frames")

    def add(self, report: FrameReport) -> None:
        tags, entries = report.tags, self.entries
        self.known[tags.ids] = True
        entries.cores[tags.ids] = tags.cores
        if not tags.delivered.all():
            found = np.isfinite(tags.sinr["best"]) & ~self._awake[tags.ids]
            entries.failed[tags.ids] += (tags.heard | found) & ~tags.delivered
        rounds = [_columns(readings) for readings in _one_a_tag(report.readings)]
        self.frames.add(report, self._common_step(*rounds[0][:2]) if rounds else None)
        for ids, seqs, times_s in rounds:
            self._enter(ids, seqs, times_s)

    def _common_step(self, ids: np.ndarray, seqs: np.ndarray) -> int | None:
        """The usual step in `seq` of the tags that were also read in the last frame found."""
        entries = self.entries
        again = self._awake[ids] & (entries.last[ids, FRAME] == max(self.frames.total, 1))
        steps = np.sort(seq_step(entries.last_seq[ids], seqs)[again])
        return int(steps[(len(steps) - 1) // 2]) if len(steps) else None

    def _enter(self, ids: np.ndarray, seqs: np.ndarray, times_s: np.ndarray) -> None:
        entries, frames = self.entries, self.frames
        marks = np.empty((len(ids), 4))
        marks[:, TIME], marks[:, FRAME] = times_s - frames.start_s, frames.total
        marks[:, DEAF], marks[:, FAILED] = frames.deaf_s[entries.cores[ids]], entries.failed[ids]
        old = entries.delivered[ids] > 0
        if not old.all():
            new = ids[~old]
            self.known[new], entries.lately[new] = True, 1
            entries.first[new], entries.first_seq[new] = marks[~old], seqs[~old]
        if old.any():
            self._step(ids[old], seqs[old], (marks - entries.last[ids])[old])
        entries.delivered[ids] += 1
        entries.last[ids], entries.last_seq[ids] = marks, seqs

    def _step(self, ids: np.ndarray, seqs: np.ndarray, passed: np.ndarray) -> None:
        entries = self.entries
        steps, seconds = np.ones((len(ids), 5)), passed[:, TIME]
        steps[:, 2], steps[:, 3], steps[:, 4] = passed[:, FRAME], seconds, seconds * seconds
        plain = (seq_step(entries.last_seq[ids], seqs) == 1) & (passed[:, FRAME] < WRAP / 2)
        if not plain.all():
            sent, counting = self._sent(ids, seqs, passed)
            entries.lost[ids] += sent - 1
            entries.lately[ids] *= LATELY_DECAY ** (sent - 1)
            steps[:, 1] = sent
            steps[:, 4] /= sent
            steps[~counting] = 0
        entries.pace[ids] += steps
        entries.lately[ids] = entries.lately[ids] * LATELY_DECAY + 1

    def _sent(
        self, ids: np.ndarray, seqs: np.ndarray, passed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Packets since each tag's last reading, and whether `seq` kept counting through them."""
        entries, seen = self.entries, 1 + passed[:, FAILED]
        if not self._addressed:
            return seen, np.zeros(len(ids), bool)
        _, packets, frames, seconds, _ = entries.pace[ids].T
        sure, stated_s = packets >= PACE_PACKETS, entries.stated_s[ids]
        awake = self._awake[ids] & (packets >= EVERY_FRAME * frames)
        measured = (sure | np.isnan(stated_s)) & (seconds > 0)
        interval_s = np.where(measured, seconds / np.maximum(packets, 1), stated_s)
        due = np.where(awake, passed[:, FRAME], np.nan_to_num(passed[:, TIME] / interval_s, nan=1))
        # Timers are off by a tenth, and a tag that sends at random scatters as a Poisson count.
        slack = 2 + 0.1 * np.abs(due) + np.where(awake, 0, 4 * np.sqrt(np.abs(due)))
        sent, counting = packets_since(entries.last_seq[ids], seqs, due, slack, sure)
        return np.where(sent > 0, sent, np.where(awake, np.maximum(due, 1), seen)), counting


def _one_a_tag(readings: list[Reading]) -> list[list[Reading]]:
    """Every tag's first reading, then the second of those that have one, and so on."""
    if len({reading.tag for reading in readings}) == len(readings):
        return [readings] if readings else []
    rounds: list[list[Reading]] = []
    counts: dict[int, int] = {}
    for reading in sorted(readings, key=lambda reading: reading.time_s):
        counts[reading.tag] = turn = counts.get(reading.tag, -1) + 1
        if turn == len(rounds):
            rounds.append([])
        rounds[turn].append(reading)
    return rounds


def _columns(readings: list[Reading]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return (
        np.array([reading.tag for reading in readings]),
        np.array([reading.seq for reading in readings]),
        np.array([reading.time_s for reading in readings]),
    )
