"""GNU Radio blocks for Companion; docs/companion.md describes them.

Each runs once, and afterwards its `exit_status` is that of the matching command. A mistake in its
arguments is logged and ends the program with status 2. `readings` names a file; "" is stdout.
"""

from pathlib import Path

import numpy as np

from bsn_rx.io.recordings.open import open_recording
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.load import load_site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.companion import reporting
from bsn_rx.pipeline.companion.sink import SessionSink
from bsn_rx.pipeline.companion.source import DrivenSource

__all__ = ["LiveCore", "Reader", "Recording", "Simulation"]

# Chunks that may wait for the blocks downstream. A radio's are short and cannot be held back.
_QUEUED, _QUEUED_LIVE = 4, 256
_RECORDING_CHUNK_SAMPLES = 1 << 16
# The files that Recording blocks read, which no block's readings may overwrite.
_recorded: list[Path] = []


class Recording(DrivenSource):
    """Streams the first `antennas` channels of any recording that `bsn replay` reads.

    A `sample_rate_hz` of 0 is taken from the file's metadata or name.
    """

    @reporting.building()
    def __init__(self, path: str, antennas: int, sample_rate_hz: float = 0) -> None:
        recording = open_recording(path, rate_hz=sample_rate_hz or None)
        _check_antennas(antennas, recording.channels, recording.name)
        if not recording.rereadable:
            raise InputError(f"{recording.name} is a pipe: read it with a stock File Source")
        _recorded.extend(recording.paths)

        def drive() -> None:
            for chunk in recording.chunks(_RECORDING_CHUNK_SAMPLES):
                if self._stopping.is_set():
                    break
                self._put(chunk)

        super().__init__("bsn_recording", antennas, recording.sample_rate_hz, _QUEUED, drive)


class Reader(SessionSink):
    """`bsn replay` on streams: an input for each receive antenna of the site, in its order.

    A `sample_rate_hz` of 0 is taken from the streams' `rx_rate` tags.
    """

    @reporting.building()
    def __init__(
        self,
        site: str,
        antennas: int,
        sample_rate_hz: float = 0,
        detector: str = "best",
        readings: str = "",
    ) -> None:
        loaded = load_site(site)
        if antennas != (needed := sum(core.antennas for core in loaded.receivers)):
            raise InputError(f"{site} has {needed} antennas, but the reader has {antennas} inputs")
        options = reporting.run_options(detector, readings)
        super().__init__(loaded, sample_rate_hz, options, lambda: [Path(site), *_recorded])


class Simulation(DrivenSource):
    """`bsn simulate`, streaming the first `antennas` of the site's receive antennas."""

    @reporting.building()
    def __init__(
        self,
        site: str,
        antennas: int,
        frames: int,
        seed: int = 0,
        detector: str = "best",
        readings: str = "",
    ) -> None:
        from bsn_rx.lab.sim.air import Air, Slot
        from bsn_rx.lab.simulate import simulate

        if frames < 1 or seed < 0:
            raise InputError("a simulation needs 1 frame or more, and a seed of 0 or more")
        air, options = Air(load_site(site), seed), reporting.run_options(detector, readings)
        _check_antennas(antennas, sum(core.antennas for core in air.site.receivers), site)

        def stream(slot: Slot) -> None:
            self._put(Chunk(np.hstack(slot.samples[:antennas])))

        def drive() -> None:
            stop, inputs = self._stopping, [Path(site), *_recorded]
            with reporting.open_observers(self, air.site, options, inputs, stop) as observers:
                simulate(air, frames, observers, detector=detector, stop=stop, on_slot=stream)

        super().__init__("bsn_simulation", antennas, air.sample_rate_hz, _QUEUED, drive)
        reporting.add_message_ports(self)


class LiveCore(DrivenSource):
    """`bsn run --core`, streaming the core's first `antennas` antennas.

    With `estimator` it is `bsn run --core --estimator`, and gives readings.
    """

    @reporting.building()
    def __init__(
        self,
        site: str,
        antennas: int,
        core: int,
        estimator: bool = True,
        detector: str = "best",
        readings: str = "",
    ) -> None:
        from bsn_rx.lab.rehearsal import warm_up
        from bsn_rx.pipeline.live.estimator import Estimating
        from bsn_rx.pipeline.live.run import run_live
        from bsn_rx.radio.plan import plan_site

        loaded, options = load_site(site), reporting.run_options(detector, readings)
        plan, keys = plan_site(loaded), loaded.network.keys_folder(Path(site))
        if not (cores := [each for each in loaded.cores if each.id == core]):
            raise InputError(f"{site} has no core {core}")
        _check_antennas(antennas, cores[0].antennas, f"core {core}")

        def drive() -> None:
            stop, inputs = self._stopping, [Path(site), *_recorded]
            if not estimator:
                return run_live(
                    plan, cores, None, stop, warm_up=warm_up, keys=keys, tap=self._offer
                )
            outputs = reporting.open_observers(self, loaded, options, inputs, stop, live=True)
            with outputs as observers:
                task = Estimating(observers, detector)
                run_live(plan, cores, task, stop, warm_up=warm_up, keys=keys, tap=self._offer)

        rate_hz = plan.radios[core].sample_rate_hz
        super().__init__("bsn_live_core", antennas, rate_hz, _QUEUED_LIVE, drive)
        reporting.add_message_ports(self)


def _check_antennas(wanted: int, available: int, owner: str) -> None:
    if not 1 <= wanted <= available:
        raise InputError(f"the block has {wanted} outputs, but {owner} can feed 1 to {available}")
