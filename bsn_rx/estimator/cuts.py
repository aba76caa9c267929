"""Notices samples that went missing with nothing in the recording to say so.

The frame period is free to vary, so a short frame alone proves nothing. One that is shorter than
the frame after it, and lost most of the packets that this next frame has, was cut.
"""

from collections import deque

from bsn_rx.estimator.align import FrameSet
from bsn_rx.model.link import Link
from bsn_rx.model.reports import FrameReport


class CutWatch:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._recent: deque[tuple[FrameSet, FrameReport]] = deque(maxlen=3)

    def check(self, frames: FrameSet, report: FrameReport) -> list[str]:
        """A warning for each core whose samples were cut, two frames before this one."""
        self._recent.append((frames, report))
        if len(self._recent) < 3:
            return []
        (first, suspect), (second, after), _ = self._recent
        warnings = []
        for one, two, three in zip(first.frames, second.frames, frames.frames, strict=True):
            if not (one and two and three) or one.vectors is None:
                continue
            # Messages stretch a frame by whole slots.
            stretch_s = (report.slot - after.slot - 1) * self._link.slot_s if report.message else 0
            short_s = three.time_s - stretch_s - 2 * two.time_s + one.time_s
            # A quarter cycle of the fastest subcarrier is the least cut that can do harm.
            if short_s < self._link.symbol_s / max(self._link.subcarriers) / 4:
                continue
            if 2 * _decoded(suspect, one.core) < _decoded(after, one.core):
                warnings.append(
                    f"core {one.core}: frame {suspect.frame} is {short_s * 1e3:.3f} ms shorter "
                    "than the next and lost its packets: samples were probably dropped there"
                )
        return warnings


def _decoded(report: FrameReport, core: int) -> int:
    return sum(reading.core == core for reading in report.readings)
