"""A live run in which simulated samples stand in for the radio.

They are released in packets as the wall clock passes them, and are lost if they are not taken in
time. All after that is `bsn run`: flowgraph, transmitter, link, estimator, controller and outputs.
"""

import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr

from bsn_rx.io.outputs.open import open_outputs
from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.observer import Observer
from bsn_rx.model.options import RunOptions
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.radio import Radio
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.pipeline.live.estimator import Estimating
from bsn_rx.pipeline.live.planner import PlannerProcess
from bsn_rx.pipeline.live.run import run_live
from bsn_rx.radio.device import Device
from bsn_rx.radio.plan import plan_site

RATE_HZ = 1e6
_PACKET_SAMPLES = 4000  # a typical driver's buffer
_HELD_SAMPLES = 25 * _PACKET_SAMPLES  # all of its buffers
_LOOPED_SLOTS = 64
_TIME = pmt.intern("rx_time")


def with_radios(site: Site, control: Control) -> Site:
    """Every core transmits. Nothing opens these radios."""
    radio = Radio(driver="uhd", sample_rate_hz=RATE_HZ, transmit_gain_db=0)
    cores = tuple(core.model_copy(update={"radio": radio}) for core in site.cores)
    return site.model_copy(update={"cores": cores, "control": control})


class Playback:
    """One cell of 20 tags and 4 antennas, whose core transmits too. The tags obey no command."""

    def __init__(self, control: Control | None = None) -> None:
        site = paper_site(cores=1, simulation=Simulation(sample_rate_hz=RATE_HZ))
        air = Air(site)
        air.step()  # plain carrier
        self.source = _Source(np.concatenate([air.step().samples[0] for _ in range(_LOOPED_SLOTS)]))
        self.site = with_radios(site, control or Control(policy="none"))
        self.stop = threading.Event()

    def run(
        self,
        seconds: float,
        observer: Observer,
        options: RunOptions | None = None,
        open_planner: Callable[[], Executor] = PlannerProcess,
    ) -> None:
        """`observer` comes after the outputs, of which a readings file is always one."""
        device = Device(self.source, blocks.null_sink(gr.sizeof_gr_complex), RATE_HZ)
        with tempfile.TemporaryDirectory() as folder:
            options = replace(options or RunOptions(), readings=Path(folder, "readings.jsonl"))
            with open_outputs(self.site, options, [], self.stop, live=True) as outputs:
                run_live(
                    plan_site(self.site),
                    self.site.cores,
                    Estimating(
                        [*outputs, observer], state=options.state, open_planner=open_planner
                    ),
                    self.stop,
                    warm_up=warm_up,
                    seconds=seconds,
                    open_radio=lambda _: device,
                )


class _Source(gr.sync_block):
    """Plays [samples, antennas] in a loop, each packet only once its last sample is due."""

    def __init__(self, samples: np.ndarray) -> None:
        super().__init__("bsn_playback", None, [np.complex64] * samples.shape[1])
        self.began_s = self.began_cpu_s = self.own_cpu_s = 0.0
        self._channels, self._position = np.ascontiguousarray(samples.T), 0

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self.began_s:
            self.began_s, self.began_cpu_s = time.time(), time.process_time()
            self._stamp()
        time.sleep(
            max(0, self.began_s + (self._position + _PACKET_SAMPLES) / RATE_HZ - time.time())
        )
        due = int((time.time() - self.began_s) * RATE_HZ) - self._position
        if due > _HELD_SAMPLES:
            self._position, due = self._position + due - _PACKET_SAMPLES, _PACKET_SAMPLES
            self._stamp()
        first = self._position % self._channels.shape[1]
        count = min(max(1, due), self._channels.shape[1] - first, *map(len, output_items))
        for output, channel in zip(output_items, self._channels, strict=True):
            output[:count] = channel[first : first + count]
        self._position += count
        self.own_cpu_s = time.thread_time()
        return count

    def _stamp(self) -> None:
        """As a radio marks its first sample, and the first after an overflow."""
        seconds, fraction = divmod(self._position / RATE_HZ, 1)
        stamp = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
        self.add_item_tag(0, self.nitems_written(0), _TIME, stamp)
