"""Recordings for the benchmarks."""

from pathlib import Path

import numpy as np

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation

RATE_HZ = 1e6
# Sequence numbers wrap here, so the slots can be repeated without a seam.
LOOP_FRAMES = 256


class Material:
    """Raw 16-bit files that can grow: of the paper's layout, or of a `site` at `RATE_HZ`."""

    def __init__(self, folder: Path, cores: int = 1, site: Site | None = None) -> None:
        self.site = site or paper_site(cores, simulation=Simulation(sample_rate_hz=RATE_HZ))
        self.site_file = folder / "site.toml"
        self.files = [folder / f"core{core.id}.cs16" for core in self.site.cores]
        self.frames = LOOP_FRAMES
        self.site_file.write_text(dump_site(self.site), encoding="utf-8")
        self.packets = self._loop_starts = 0
        for slot in Air(self.site).slots(LOOP_FRAMES):
            self._append(slot.samples)
            if slot.truth:
                self.packets += len(slot.truth.packets)
            elif not self.packets:
                self._loop_starts = self.files[0].stat().st_size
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
        self.frames, self.packets = self.frames * times, self.packets * times

    def _append(self, samples: list[np.ndarray]) -> None:
        for path, heard in zip(self.files, samples, strict=True):
            with path.open("ab") as file:
                (heard.view(np.float32) * 32768).astype("<i2").tofile(file)


def rc_cell() -> Site:
    """The paper's cell, in frames, with clocks within ±1%."""
    link = DEFAULT_LINK.model_copy(update={"clock_ppm": 1e4})
    return paper_site(1, link=link, simulation=Simulation(sample_rate_hz=RATE_HZ))


def dongle_cell() -> Site:
    """12 such tags, ten packets a second each, under a plain carrier and on one 8-bit antenna."""
    keys = {"clock_ppm": 1e4, "timing": "free", "interval_s": 0.1}
    radio = Simulation(
        sample_rate_hz=RATE_HZ,
        bits=8,
        leakage_db=-58,
        cfo_hz=-21.4e3,
        pll_dbc_per_hz=-100,
        iq_gain_db=0.3,
        iq_phase_deg=2,
    )
    return paper_site(
        1, 12, antennas=1, link=DEFAULT_LINK.model_copy(update=keys), simulation=radio
    )
