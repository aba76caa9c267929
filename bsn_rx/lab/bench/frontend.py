"""Times one core's front end against the same job built from GNU Radio's stock blocks."""

import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio import filter as filters

from bsn_rx.io.recordings.open import open_recording
from bsn_rx.lab.bench.material import RATE_HZ, Material
from bsn_rx.model.errors import BsnError
from bsn_rx.model.streams import CoreFrame, Progress
from bsn_rx.pipeline.frontends import play


class _FrameCounter:
    """Stands in for the estimator at the far end of the link."""

    def __init__(self) -> None:
        self.times_s: list[float] = []

    def add(self, *records: CoreFrame | Progress) -> None:
        self.times_s += [time.perf_counter()] * sum(isinstance(r, CoreFrame) for r in records)

    def set_absent(self, core: int) -> None:
        pass


def as_floats(material: Material) -> Path:
    """The first core's samples again, as 32-bit floats."""
    path = material.files[0].with_suffix(".cf32")
    channels = material.site.cores[0].antennas
    recording = open_recording(material.files[0], rate_hz=RATE_HZ, channels=channels)
    with path.open("wb") as file:
        for chunk in recording.chunks(1 << 16):
            chunk.samples.tofile(file)
    return path


def our_rate(material: Material, path: Path) -> float:
    """Samples a second per antenna, from `path` through to ZeroMQ, once started."""
    site, counter = material.site, _FrameCounter()
    channels = site.cores[0].antennas
    recording = open_recording(path, rate_hz=RATE_HZ, channels=channels)
    for _ in play(site, [recording], counter, apart=True):
        pass
    if len(counter.times_s) != material.frames:
        raise BsnError(f"the front end gave {len(counter.times_s)} of {material.frames} frames")
    seconds = counter.times_s[-1] - counter.times_s[0]
    later = sum(time_s > counter.times_s[0] for time_s in counter.times_s)
    return later * site.link.slot_s * RATE_HZ / seconds


def stock_rate(material: Material, folder: Path) -> float:
    """The same for a rotator, a DC blocker and a translating FIR filter per sideband and antenna.

    It gets the easier job: floats in a file per antenna, no frame sync, no estimation, no link.
    """
    link, antennas = material.site.link, material.site.cores[0].antennas
    symbol, samples = round(link.symbol_s * RATE_HZ), 4_000_000
    raw = np.fromfile(material.files[0], "<i2", 2 * antennas * samples)
    heard = (raw.astype(np.float32) / 32768).view(np.complex64).reshape(-1, antennas)
    top = gr.top_block()
    for antenna in range(antennas):
        path = folder / f"antenna{antenna}.cf32"
        heard[:, antenna].tofile(path)
        blocker = filters.dc_blocker_cc(symbol, False)
        top.connect(blocks.file_source(8, str(path), False), blocks.rotator_cc(0.01), blocker)
        for cycles in *link.subcarriers, *(-cycles for cycles in link.subcarriers):
            taps, centre_hz = [1 / symbol] * symbol, cycles / link.symbol_s
            correlator = filters.freq_xlating_fir_filter_ccf(symbol, taps, centre_hz, RATE_HZ)
            top.connect(blocker, correlator, blocks.null_sink(8))
    began = time.perf_counter()
    top.run()
    return len(heard) / (time.perf_counter() - began)
