"""What `bsn doctor --radio` makes of samples, against the simulator's settings."""

import re

import numpy as np
import pytest

from bsn_rx.cli.checks.bench import judge_bench
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.lab.simulate import simulate
from bsn_rx.model.site.radio import Radio
from bsn_rx.model.site.simulation import Simulation

FREE = DEFAULT_LINK.model_copy(update={"timing": "free", "interval_s": 1.0})


def made(link=DEFAULT_LINK, tags=4, **simulation):
    """At 20 dBm and 40 dB of isolation, the leakage is -20 dBm and the noise -150 dBm/Hz."""
    usual = {"full_scale_dbm": -12, "sample_rate_hz": 1e6, "noise_figure_db": 24}
    settings = Simulation(**usual | simulation)
    site = paper_site(1, tags, antennas=2, link=link, simulation=settings)
    core = site.cores[0].model_copy(update={"radio": Radio(driver="uhd", receive_gain_db=20)})
    return site.model_copy(update={"cores": (core,)})


def judged(site, own=True, lit=None):
    air = Air(site)
    samples = np.concatenate([air.step().samples[0] for _ in range(12)])[20_000:]
    dark = LiveAir(site).push([np.zeros((len(samples) + 20_000, 1))])[0][20_000:]
    lit = dark.copy() if lit is False else samples
    # The doctor is not told how the radio was simulated.
    told = site.model_copy(update={"simulation": Simulation()})
    findings = judge_bench(told, site.cores[0], 1e6, lit, dark if own else None)
    return {finding.subject.partition(", ")[2]: finding for finding in findings}


def numbers(text):
    return [float(each) for each in re.findall(r"[-+]?\d+\.?\d*", text)]


@pytest.mark.parametrize("link", [DEFAULT_LINK, FREE])
def test_levels_are_those_that_were_simulated(link):
    found = judged(made(link))
    assert numbers(found["leakage"].fact)[0] == pytest.approx(-8, abs=0.3)
    assert numbers(found["noise floor"].fact) == pytest.approx([-138, -130], abs=1.5)
    assert numbers(found["headroom"].fact)[0] == pytest.approx(8, abs=2)
    assert {finding.level for finding in found.values()} == {"ok"}
    assert ("sync gaps" in found) == (link is DEFAULT_LINK)


def test_another_sources_carrier_has_its_offset_and_its_gaps_measured():
    found = judged(made(cfo_hz=21_000, gap_depth_db=12), own=False)
    assert numbers(found["carrier"].fact)[:2] == pytest.approx([-8, 21_000], abs=1)
    assert numbers(found["sync gaps"].fact)[0] == 12 and found["sync gaps"].level == "note"


def test_the_gain_advised_gives_the_headroom_wanted():
    (gain_db,) = numbers(judged(made(full_scale_dbm=5, dc_dbfs=-60))["headroom"].fix)
    after = judged(made(full_scale_dbm=5 - (gain_db - 20), dc_dbfs=-60))["headroom"]
    assert after.level == "ok" and numbers(after.fact)[0] == pytest.approx(6, abs=1)


def test_clipping_a_missing_carrier_and_a_noisy_one_are_named():
    assert "clip" in judged(made(full_scale_dbm=-23))["headroom"].fact
    assert judged(made(), lit=False)["carrier"].level == "FAIL"
    assert "the carrier raises it" in judged(made(phase_noise_hz=0.1))["noise floor"].fact


@pytest.mark.parametrize("share, least, most", [(1, 0.85, 1), (2.5, 0, 0.2)])
def test_tags_are_read_at_the_range_given_and_not_far_beyond(share, least, most):
    site = made(tags=1)
    range_m = numbers(judged(site)["range"].fact)[2]
    tag = site.tags[0].model_copy(update={"position_m": (0.0, share * range_m, 2.0)})
    summary = simulate(Air(site.model_copy(update={"tags": (tag,)})), 40, [], flowgraphs=False)
    assert least <= summary.readings / 40 <= most
