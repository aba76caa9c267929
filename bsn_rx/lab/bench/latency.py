"""Times live readings, from the last symbol of a frame to the line in the readings file."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsn_rx.lab.bench.playback import Playback
from bsn_rx.model.errors import BsnError
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS, Link
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport


@dataclass(frozen=True)
class Latency:
    """Over readings, in seconds."""

    median_s: float
    percentile_99_s: float
    worst_s: float
    frames: int
    delivered: float  # the share of the packets in those frames


def bench_latency(seconds: float = 10.0) -> Latency:
    playback, watch = Playback(), _Stopwatch()
    playback.run(seconds, watch)
    site = playback.site
    return _summarise(watch.frames, playback.source.began_s, site.link, len(site.tags))


def _summarise(
    frames: Sequence[tuple[float, float, int]], began_s: float, link: Link, tags: int
) -> Latency:
    if not any(readings for _, _, readings in frames):
        raise BsnError("no reading came out in time to be measured: is this machine overloaded?")
    out_s, stamped_s, readings = np.array(frames).T
    # The core's own stamp only says which slot it was; the source knows when that slot ended.
    slots = np.rint((stamped_s - began_s - GAP_SYMBOLS * link.symbol_s) / link.slot_s)
    symbols = slots * link.slot_symbols + GAP_SYMBOLS + GUARD_SYMBOLS + link.packet_symbols
    delays_s = np.repeat(out_s - began_s - symbols * link.symbol_s, readings.astype(int))
    median, high, worst = np.percentile(delays_s, [50, 99, 100]).tolist()
    return Latency(median, high, worst, len(frames), len(delays_s) / (tags * len(frames)))


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.frames: list[tuple[float, float, int]] = []

    def on_frame(self, report: FrameReport) -> None:
        self.frames.append((time.time(), report.time_s, len(report.readings)))
