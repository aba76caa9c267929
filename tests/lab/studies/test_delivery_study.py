import numpy as np
import pytest
from scipy import stats

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.studies import delivery
from bsn_rx.lab.studies.genie import Genie
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk


def test_the_genie_reads_a_lone_tag_as_often_as_the_bpsk_curve_says():
    noise_dbm, full_scale_dbm = -174 + 44, -10
    settings = Simulation(noise_figure_db=44, full_scale_dbm=full_scale_dbm, sample_rate_hz=500e3)
    site = paper_site(1, 1, simulation=settings)
    air, front_end = Air(site), FrontEnd(site.link, 1, 4, 500e3)
    delivered, expected = [], []
    for slot in (air.step() for _ in range(301)):
        for frame in front_end.push(Chunk(slot.samples[0])):
            delivered += list(Genie(site.link, 500e3, slot.truth, frame.vectors[None]).delivered())
            energy = np.sum(abs(slot.truth.channels) ** 2) * site.link.symbol_s / 2
            snr = energy / 10 ** ((noise_dbm - full_scale_dbm) / 10)
            expected.append(stats.norm.cdf(np.sqrt(2 * snr)) ** 72)
    assert 0.25 < np.mean(expected) < 0.75
    assert np.mean(delivered) == pytest.approx(np.mean(expected), abs=0.06)


def test_the_receivers_rank_as_they_should_on_a_crowded_network():
    counts = delivery.measure(paper_site(7, 30), frames=3, seed=0)
    assert (counts["sent"], counts["wrong"]) == (630, 0)
    assert 0 < max(counts["mrc"], counts["zf"]) < counts["best"] / 2
    assert counts["best"] <= counts[delivery.GENIE] <= 630


def test_one_command_makes_the_table_and_the_plot(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(delivery, "LOADS", [2])
    delivery.main(layouts=1, frames=1, plot=tmp_path / "plot.png")
    assert capsys.readouterr().out.splitlines()[-1].endswith("| 100.00% | 100.00% | 0 |")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
