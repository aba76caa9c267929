"""One core's front end, from samples to frames. Its GNU Radio block is a wrapper over this."""

import time
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bsn_rx.dsp.frontend.correlator import Correlator
from bsn_rx.dsp.frontend.spectrum import SpectrumTap
from bsn_rx.dsp.frontend.sync import FrameSync, chunk_samples
from bsn_rx.dsp.frontend.tape import Tape
from bsn_rx.dsp.frontend.window import Correlated, Window
from bsn_rx.model.decibels import decibels
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Chunk, CoreFrame, Health, Progress

if TYPE_CHECKING:
    from bsn_rx.dsp.frontend.continuous.blocks import BlockCutter
    from bsn_rx.dsp.frontend.continuous.correlator import StepCorrelator


def _stages(
    link: Link,
) -> "tuple[type[FrameSync | BlockCutter], type[Correlator | StepCorrelator]]":
    if not link.own_clocks:
        return FrameSync, Correlator
    # Only these need scipy, which is slow to import.
    from bsn_rx.dsp.frontend.continuous.blocks import BlockCutter
    from bsn_rx.dsp.frontend.continuous.correlator import StepCorrelator

    return BlockCutter if link.timing == "free" else FrameSync, StepCorrelator


class FrontEnd:
    """Give it chunks with `push` and `flush`, or keep the history yourself for `scan` and `end`."""

    def __init__(
        self, link: Link, core: int, antennas: int, sample_rate_hz: float, start_time_s: float = 0.0
    ) -> None:
        cutter, correlator = _stages(link)
        self.sync = cutter(link, core, antennas, sample_rate_hz, start_time_s)
        self.chunk_samples = chunk_samples(link, sample_rate_hz)
        self._correlator = correlator(link, antennas, sample_rate_hz)
        self._spectra = SpectrumTap(core, sample_rate_hz, start_time_s)
        self._tape = Tape(2 * antennas)
        self._load = _LoadMeter(sample_rate_hz)

    def push(self, chunk: Chunk) -> list[CoreFrame]:
        tape, new = self._tape, len(chunk.samples)
        tape.grow(new, tape.end - self.sync.history)[:] = chunk.values
        return self.scan(tape.since(tape.start), new, chunk.lost_before)

    def flush(self) -> list[CoreFrame]:
        return self.end(self._tape.since(self._tape.start))

    def scan(self, values: np.ndarray, new: int, lost_before: int) -> list[CoreFrame]:
        """The arguments are those of `FrameSync.push`."""
        started_s = time.thread_time()
        self._spectra.add(values[len(values) - new :], lost_before)
        windows = self.sync.push(values, new, lost_before)
        results = [*map(self._correlator.process, windows)]
        self._load.add(time.thread_time() - started_s, new, frames_came=bool(windows))
        return [*map(self._frame, windows, results)]

    def progress(self) -> list[Progress]:
        """A mark if frames have stopped coming, so that nobody waits for this core."""
        return [replace(mark, spectrum=self._spectra.take()) for mark in self.sync.progress()]

    def end(self, values: np.ndarray) -> list[CoreFrame]:
        return [
            self._frame(each, self._correlator.process(each)) for each in self.sync.flush(values)
        ]

    def _frame(self, window: Window, result: Correlated) -> CoreFrame:
        health = Health(
            result.cfo_hz,
            decibels(result.carrier_power),
            decibels(result.dc_power),
            window.clipped_fraction,
            self._load.usual,
            window.overflows,
            window.damaged_frames,
        )
        return CoreFrame(
            self.sync.core,
            window.frame,
            window.time_s,
            result.vectors,
            result.noise,
            window.message,
            health,
            result.phase_noise,
            self._spectra.take(),
        )


class _LoadMeter:
    """Processor time over air time, from one batch of frames to the next."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.usual, self._rate_hz, self._busy_s, self._samples = 0.0, sample_rate_hz, 0.0, 0
        self._recent: deque[float] = deque(maxlen=15)

    def add(self, busy_s: float, samples: int, frames_came: bool) -> None:
        self._busy_s, self._samples = self._busy_s + busy_s, self._samples + samples
        if frames_came and self._samples:
            self._recent.append(self._busy_s * self._rate_hz / self._samples)
            self._busy_s, self._samples = 0.0, 0
            # The median, because the first frames also load the kernels.
            self.usual = sorted(self._recent)[(len(self._recent) - 1) // 2]
