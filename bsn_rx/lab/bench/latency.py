"""Times live readings, from the last symbol of a frame to the line in the readings file.

Simulated samples stand in for the radio, released in packets as the wall clock passes them. All
after that is `bsn run`: flowgraph, transmitter, link, estimator, controller and outputs.
"""

import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr

from bsn_rx.io.outputs.open import open_outputs
from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.errors import BsnError
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS, Link
from bsn_rx.model.observer import Observer
from bsn_rx.model.options import RunOptions
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.radio import Radio
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.pipeline.live.estimator import Estimating
from bsn_rx.pipeline.live.run import run_live
from bsn_rx.radio.device import Device
from bsn_rx.radio.plan import plan_site

_RATE_HZ = 1e6
_PACKET_SAMPLES = 4000  # a typical driver's buffer
_LOOPED_SLOTS = 64


@dataclass(frozen=True)
class Latency:
    """Over readings, in seconds."""

    median_s: float
    percentile_99_s: float
    worst_s: float
    frames: int
    delivered: float  # the share of the packets in those frames


def bench_latency(seconds: float = 10.0) -> Latency:
    """One cell of 20 tags and 4 antennas at 1 MS/s."""
    site = paper_site(cores=1, simulation=Simulation(sample_rate_hz=_RATE_HZ))
    air = Air(site)
    air.step()  # plain carrier
    source = _PacedSource(np.concatenate([air.step().samples[0] for _ in range(_LOOPED_SLOTS)]))
    radio = Radio(driver="uhd", sample_rate_hz=_RATE_HZ, transmit_gain_db=0)
    core = site.cores[0].model_copy(update={"radio": radio})
    # Recorded tags cannot obey commands.
    site = site.model_copy(update={"cores": (core,), "control": Control(policy="none")})
    device = Device(source, blocks.null_sink(gr.sizeof_gr_complex), _RATE_HZ)
    stop, watch = threading.Event(), _Stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        options = RunOptions(readings=Path(folder, "readings.jsonl"))
        with open_outputs(site, options, [], stop.set) as outputs:
            task = Estimating([*outputs, watch])
            run_live(
                plan_site(site),
                [core],
                task,
                stop,
                warm_up=warm_up,
                seconds=seconds,
                open_radio=lambda _: device,
            )
    return _summarise(watch.frames, source.began_s, site.link, len(site.tags))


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


class _PacedSource(gr.sync_block):
    """Plays [samples, antennas] in a loop, each packet only once its last sample is due."""

    def __init__(self, samples: np.ndarray) -> None:
        super().__init__("bsn_paced_source", None, [np.complex64] * samples.shape[1])
        self.began_s = 0.0
        self._channels, self._sent = np.ascontiguousarray(samples.T), 0

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self.began_s = self.began_s or time.time()
        time.sleep(max(0, self.began_s + (self._sent + _PACKET_SAMPLES) / _RATE_HZ - time.time()))
        due = int((time.time() - self.began_s) * _RATE_HZ) - self._sent
        first = self._sent % self._channels.shape[1]
        count = min(max(1, due), self._channels.shape[1] - first, *map(len, output_items))
        for output, channel in zip(output_items, self._channels, strict=True):
            output[:count] = channel[first : first + count]
        self._sent += count
        return count
