"""Recordings for the benchmarks."""

from pathlib import Path

import numpy as np

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.simulation import Simulation

RATE_HZ = 1e6
# Sequence numbers wrap here, so the slots can be repeated without a seam.
LOOP_FRAMES = 256


class Material:
    """The paper's layout, 20 tags and 4 antennas a core, as raw 16-bit files that can grow."""

    def __init__(self, folder: Path, cores: int) -> None:
        self.site = paper_site(cores, simulation=Simulation(sample_rate_hz=RATE_HZ))
        self.site_file = folder / "site.toml"
        self.files = [folder / f"core{core.id}.cs16" for core in self.site.cores]
        self.frames = LOOP_FRAMES
        self.site_file.write_text(dump_site(self.site), encoding="utf-8")
        air = Air(self.site)
        self._append(air.step().samples)
        self._loop_starts = self.files[0].stat().st_size
        for _ in range(LOOP_FRAMES):
            self._append(air.step().samples)
        self._loop_bytes = self.files[0].stat().st_size - self._loop_starts

    @property
    def air_time_s(self) -> float:
        return self.frames * self.site.link.slot_s

    def lengthen(self, times: int) -> None:
        for path in self.files:
            loop = np.fromfile(path, np.uint8, self._loop_bytes, offset=self._loop_starts)
            with path.open("ab") as file:
                for _ in range((times - 1) * self.frames // LOOP_FRAMES):
                    loop.tofile(file)
        self.frames *= times

    def _append(self, samples: list[np.ndarray]) -> None:
        for path, heard in zip(self.files, samples, strict=True):
            with path.open("ab") as file:
                (heard.view(np.float32) * 32768).astype("<i2").tofile(file)
