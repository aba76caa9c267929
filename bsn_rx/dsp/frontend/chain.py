"""One core's front end, from samples to frames. Its GNU Radio block is a wrapper over this."""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bsn_rx.dsp.frontend.correlator import Correlator
from bsn_rx.dsp.frontend.spectrum import SpectrumTap
from bsn_rx.dsp.frontend.sync import FrameSync
from bsn_rx.dsp.frontend.tape import Tape
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Chunk, CoreFrame, Progress

if TYPE_CHECKING:
    from bsn_rx.dsp.frontend.continuous.blocks import BlockCutter
    from bsn_rx.dsp.frontend.continuous.correlator import StepCorrelator

_Record = TypeVar("_Record", CoreFrame, Progress)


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
        self._correlator = correlator(link, core, antennas, sample_rate_hz)
        self._spectra = SpectrumTap(core, sample_rate_hz, start_time_s)
        self._tape = Tape(2 * antennas)

    def push(self, chunk: Chunk) -> list[CoreFrame]:
        tape, new = self._tape, len(chunk.samples)
        tape.grow(new, tape.end - self.sync.history)[:] = chunk.values
        return self.scan(tape.since(tape.start), new, chunk.lost_before)

    def flush(self) -> list[CoreFrame]:
        return self.end(self._tape.since(self._tape.start))

    def scan(self, values: np.ndarray, new: int, lost_before: int) -> list[CoreFrame]:
        """The arguments are those of `FrameSync.push`."""
        self._spectra.add(values[len(values) - new :], lost_before)
        windows = self.sync.push(values, new, lost_before)
        return self._with_spectrum([*map(self._correlator.process, windows)])

    def progress(self) -> list[Progress]:
        """A mark if frames have stopped coming, so that nobody waits for this core."""
        return self._with_spectrum(self.sync.progress())

    def end(self, values: np.ndarray) -> list[CoreFrame]:
        return [*map(self._correlator.process, self.sync.flush(values))]

    def _with_spectrum(self, records: list[_Record]) -> list[_Record]:
        if records and (spectrum := self._spectra.take()):
            records[-1] = replace(records[-1], spectrum=spectrum)
        return records
