import numpy as np
import pytest

from bsn_rx.dsp import reference
from bsn_rx.lab.paper.model import paper_network

NOISE_W = 10 ** ((-174 + 4) / 10 - 3)


@pytest.fixture(scope="module")
def network():
    return paper_network(3, other_cell_exponent=4.0)


def printed_sinr(network, xi, subchannel, k, detector, power_w):
    """The paper's formula for one tag."""
    b = network.core[k]
    sharing = np.flatnonzero(subchannel == subchannel[k])
    cell = [j for j in sharing if network.core[j] == b]
    channel = np.sqrt(power_w) * xi[:, b].astype(complex)
    rest = power_w * network.covariance[np.setdiff1d(sharing, cell), b].sum(axis=0)
    filters = getattr(reference, detector)(channel[cell])
    return reference.sinr(filters, channel[cell], rest + NOISE_W * np.eye(4))[cell.index(k)]


@pytest.mark.parametrize("detector", ["mrc", "zf"])
def test_sinr_is_the_papers_formula(network, detector):
    rng = np.random.default_rng(0)
    xi, hops = network.draw(rng, 3), network.hop(rng, 3)
    # Eight tags on four antennas in the last frame.
    hops[-1] = np.arange(140) % 20 // 8
    ours = network.sinr(xi, hops, detector, np.array([-30, 20]))
    for power, frame, k in np.ndindex(ours.shape):
        expected = printed_sinr(network, xi[frame], hops[frame], k, detector, [1e-6, 0.1][power])
        assert ours[power, frame, k] == pytest.approx(expected, rel=1e-4)


def test_covariance_is_that_of_the_drawn_channels(network):
    xi = network.draw(np.random.default_rng(1), 1500).astype(complex)
    sampled = np.einsum("fkbi,fkbj->kbij", xi, xi.conj()) / len(xi)
    power = network.covariance[..., :1, :1].real
    assert np.abs((sampled - network.covariance) / power).max() < 0.2
    assert (sampled[..., :1, :1].real / power).mean() == pytest.approx(1, abs=0.01)


def test_hops_are_feasible_and_even(network):
    hops = network.hop(np.random.default_rng(2), 400)
    seats = (network.core * 8 + network.training) * 8 + hops
    assert all(len(set(frame)) == 140 for frame in seats)
    assert np.abs(np.bincount(hops.ravel()) / hops.size - 1 / 8).max() < 0.005


def test_sums_land_on_the_subchannel_used(network):
    allocation = network.hop(np.random.default_rng(3), 1)[0]
    sums, counts = network.accumulate(
        np.random.default_rng(4), 130, np.array([20]), ("zf",), allocation
    )
    np.testing.assert_array_equal(counts, 130 * np.eye(8)[allocation])
    np.testing.assert_array_equal(sums[0, 0] > 0, counts > 0)
