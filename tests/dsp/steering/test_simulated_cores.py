import numpy as np
import pytest

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.studies.steering import cases, measure
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.simulation import Simulation


def test_three_cores_one_ppm_apart_deliver_as_if_they_shared_a_reference():
    shared, steered, unsteered = (measure(case, 25, seed=3) for case in cases(3).values())
    assert steered.delivered > shared.delivered - 0.02 > unsteered.delivered + 0.1
    assert steered.wrong == 0
    assert unsteered.frequency_spread_hz == pytest.approx(867.5, abs=1)
    assert steered.frequency_spread_hz < 0.5
    assert steered.gap_spread_s < 0.2e-6


def test_sample_clocks_far_apart_are_followed_and_an_outage_is_survived():
    outage = {"core": 1, "start_s": 0.6, "duration_s": 0.1}
    settings = Simulation(oscillator_ppm=(-20, 25), sample_rate_hz=512e3, outages=[outage])
    air = Air(paper_site(2, 3, antennas=1, simulation=settings))
    last = [air.step() for _ in range(125)][-1]
    assert [air.carriers.steerings[core].state for core in (0, 1)] == ["following", "leading"]
    assert len(last.truth.packets) == 6
    assert np.ptp(last.truth.starts_s) < 2.2e-6  # their own start errors span 2 µs


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"oscillator_ppm": (0, 1, 2)}, "one for each of the 2 cores"),
        ({"cfo_hz": 100}, "one oscillator"),
        ({"outages": [{"core": 9, "start_s": 0, "duration_s": 1}]}, "core 9"),
    ],
)
def test_impossible_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Air(paper_site(2, 1, simulation=Simulation(**{"oscillator_ppm": (0, 1), **settings})))


def test_a_core_that_cannot_hear_itself_ends_the_run_instead_of_hanging():
    settings = Simulation(oscillator_ppm=(0,), leakage_db=-300, sample_rate_hz=450e3)
    air = Air(paper_site(1, 0, antennas=1, simulation=settings))
    with pytest.raises(BsnError, match="leakage_db"):
        for _ in range(1000):
            air.step()
