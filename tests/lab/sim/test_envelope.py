"""The tags' detectors. `make check-tag` holds this model to the circuit."""

import numpy as np
import pytest

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.envelope import EnvelopeDetectors
from bsn_rx.lab.sim.grid import Grid
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model import keying
from bsn_rx.model.downlink import Message
from bsn_rx.model.site.simulation import Simulation

T = 1e-4


def missed(site, frames):
    """The share of sync gaps that got no punctual answer."""
    truths = [slot.truth for slot in Air(site, seed=1).slots(frames) if slot.truth]
    punctual = sum(
        (abs(truth.starts_s - truth.time_s - 8 * T) < 0.02 * T).sum() for truth in truths
    )
    return 1 - punctual / (frames * len(site.tags))


@pytest.mark.parametrize("transmit_antennas", [1, 2])
def test_seven_cores_changing_their_phases_cost_under_half_a_percent(transmit_antennas):
    settings = Simulation(sample_rate_hz=4.6e5)
    site = paper_site(7, antennas=1, transmit_antennas=transmit_antennas, simulation=settings)
    assert missed(site, 50) < 0.005


def test_a_carrier_lost_in_the_detectors_noise_gets_no_answer_and_a_warning(caplog):
    site = paper_site(1, 4, antennas=1, power_dbm=-25)
    assert missed(site, 3) == 1
    keen = site.model_copy(update={"simulation": Simulation(detector_floor_dbm=-120)})
    assert missed(keen, 3) == 0
    (warning,) = caplog.messages
    assert "4 of 4 tags" in warning and "`power_dbm`" in warning


@pytest.mark.parametrize("piece", [7, 601, 10_000])
def test_time_zero_and_the_message_survive_any_cut_and_any_strength(piece):
    message = Message(300)
    gaps = 16 * np.vstack([keying.message_gaps(message), [0, 4]]) + 1000.3
    wave = 0.18 + 0.82 * keying.envelope(gaps, 1200)[None]
    detectors, gains, heard = EnvelopeDetectors(3, T, -60), np.array([[2e-4], [1e-3], [3e-2]]), []
    for first in range(0, 1200, piece):
        part = wave[:, first : first + piece]
        heard += filter(None, detectors.hear(gains, part, Grid(first, part.shape[1], 16 / T)))
    assert [sync.message for sync in heard] == [message] * 3
    assert [sync.time_s / T for sync in heard] == pytest.approx([1064.3 / 16] * 3, abs=1e-3)
