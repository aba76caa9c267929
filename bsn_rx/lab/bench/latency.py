"""Times live readings, from the last symbol of a frame to the outputs."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsn_rx.lab.bench.mosquitto import Mosquitto
from bsn_rx.lab.bench.playback import Playback
from bsn_rx.model.decision import Decision
from bsn_rx.model.errors import BsnError
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS
from bsn_rx.model.observer import Observer
from bsn_rx.model.options import RunOptions
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.control import Control

# Long enough for the commands to go out, and for what has queued up to be decoded.
_AFTER_REALLOCATION_S, _LONGEST_S = 2.0, 30.0


@dataclass(frozen=True)
class Latency:
    """Over readings, in seconds."""

    median_s: float
    percentile_99_s: float
    worst_s: float
    frames_lost: int  # between the first reading and the last
    delivered: float  # the share of the packets in the other frames


def bench_latency(seconds: float = 10.0) -> Latency:
    """Until a reading has been handed to every output."""
    playback, watch = Playback(), _Stopwatch()
    playback.run(seconds, watch)
    return _summarise(watch.arrivals, playback)


def bench_reallocation(folder: Path, open_planner: Callable[[], Executor]) -> Latency:
    """Until an MQTT subscriber has a reading, while tags are measured, planned, saved and told."""
    playback, broker = Playback(Control(measure_frames=40)), Mosquitto(folder)
    options = RunOptions(mqtt=broker.url, state=folder / "state")
    with broker.running():
        playback.run(_LONGEST_S, _Stopper(playback.stop), options, open_planner)
    (folder / "state").unlink()
    if not playback.stop.is_set():
        raise BsnError(f"no tag was moved within {_LONGEST_S:g} s: is this machine overloaded?")
    return _summarise(broker.arrivals(), playback)


def _summarise(arrivals: Sequence[tuple[float, float]], playback: Playback) -> Latency:
    """`arrivals` has the time at which each reading came out, and the time that it bears."""
    if not arrivals:
        raise BsnError("no reading came out in time to be measured: is this machine overloaded?")
    link, (out_s, stamped_s) = playback.site.link, np.array(arrivals).T - playback.source.began_s
    # The core's own stamp only says which slot it was; the source knows when that slot ended.
    slots = np.rint((stamped_s - GAP_SYMBOLS * link.symbol_s) / link.slot_s)
    symbols = slots * link.slot_symbols + GAP_SYMBOLS + GUARD_SYMBOLS + link.packet_symbols
    median, high, worst = np.percentile(out_s - symbols * link.symbol_s, [50, 99, 100]).tolist()
    frames = len(np.unique(slots))
    delivered = len(slots) / len(playback.site.tags) / frames
    return Latency(median, high, worst, int(np.ptp(slots)) + 1 - frames, delivered)


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.arrivals: list[tuple[float, float]] = []

    def on_frame(self, report: FrameReport) -> None:
        self.arrivals += [(time.time(), report.time_s)] * len(report.readings)


class _Stopper(Observer):
    def __init__(self, stop: threading.Event) -> None:
        self._stop, self._until_s = stop, np.inf

    def on_frame(self, report: FrameReport) -> None:
        if time.monotonic() > self._until_s:
            self._stop.set()

    def on_decision(self, decision: Decision) -> None:
        if decision.action == "reallocate":
            self._until_s = min(self._until_s, time.monotonic() + _AFTER_REALLOCATION_S)
