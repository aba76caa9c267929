from collections import defaultdict

import numpy as np
import pytest

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.model.downlink import Assign, Message, Placement
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Core, Site, Tag
from bsn_rx.model.site.simulation import Simulation

CLEAN = {"noise_figure_db": -200, "leakage_db": -300, "dc_dbfs": -300}


def site_with(tags, simulation=(), cores=1, **link):
    settings = Simulation(**{"sample_rate_hz": 500e3, **dict(simulation)})
    link = DEFAULT_LINK.model_copy(update=link)
    return paper_site(cores, tags, antennas=1, link=link, simulation=settings)


def truths(air, frames):
    return [slot.truth for slot in air.slots(frames) if slot.truth]


def joined(seen, name):
    return np.concatenate([getattr(truth, name) for truth in seen])


def test_rc_clocks_fill_the_tolerance_and_stay_within_it():
    fixed = {"tags": [{"id": 1, "clock_error_ppm": -6000}]}
    seen = truths(Air(site_with(60, fixed, clock_ppm=10_000)), 4)
    errors, drifts = (joined(seen, name).reshape(4, 60) for name in ("clock_errors", "drifts"))
    assert errors.min() < -0.009 and errors.max() > 0.009
    assert (abs(errors) + abs(drifts) / 2).max() <= 0.01 + 1e-12
    assert errors[:, 0] == pytest.approx(-0.006)
    assert 3e-4 < np.ptp(errors, axis=0).max() <= 6e-4
    assert 90e-6 < abs(drifts).max() <= 100e-6
    assert 0.04 < abs(joined(seen, "duties") - 0.5).max() <= 0.05
    late = [(t.starts_s - t.time_s) / 1e-4 - 8 / (1 + t.clock_errors) for t in seen]
    assert -0.02 < np.min(late) < 0.1 and 1.9 < np.max(late) < 2.01


@pytest.mark.parametrize("symbol_s", [25e-6, 10e-3])
def test_free_packets_match_an_ideal_switch_across_slots(symbol_s):
    settings = CLEAN | {
        "sample_rate_hz": 400 / symbol_s,
        "clock_drift_ppm": 1000,
        "duty_error": 0.2,
    }
    link = {"timing": "free", "clock_ppm": 50_000, "interval_s": 200 * symbol_s}
    air = Air(site_with(2, settings, symbol_s=symbol_s, subcarriers=(3, 4), **link))
    slots = list(air.slots(6))
    samples = np.concatenate([slot.samples[0][:, 0] for slot in slots])
    times_s, ideal = np.arange(len(samples)) / air.sample_rate_hz, np.zeros(len(samples), complex)
    for truth in (slot.truth for slot in slots):
        for k in range(len(truth.packets)):
            u = (times_s - truth.starts_s[k]) * (1 + truth.clock_errors[k]) / symbol_s
            on = (u >= 0) & (u < 96)
            drifted = u[on] + truth.drifts[k] * (u[on] ** 2 / 192 - u[on] / 2)
            turns = (3, 4)[truth.subchannels[k]] * drifted + truth.phases[k] / (2 * np.pi)
            switch = np.where(abs((turns + 0.5) % 1 - 0.5) < truth.duties[k] / 2, 1, -1)
            symbols = truth.symbols[k, u[on].astype(int)]
            ideal[on] += truth.channels[k, 0, 0] * np.pi / 4 * switch * symbols
    ends_s = np.concatenate([slot.truth.ends_s(symbol_s) - slot.truth.time_s for slot in slots])
    assert (ends_s > air.site.link.slot_s).any()
    # What is left lies at the edges, which the simulator's filter rounds.
    assert np.linalg.norm(samples - ideal) ** 2 < 0.02 * np.linalg.norm(ideal) ** 2


def test_free_tags_keep_their_interval_and_no_packet_overlaps_its_own_or_the_end():
    site = site_with(10, timing="free", interval_s=0.03)
    seen = truths(Air(site), 100)
    assert [truth.frame for truth in seen] == list(range(100))
    sent = defaultdict(list)
    for truth in seen:
        for packet, *span in zip(truth.packets, truth.starts_s, truth.ends_s(1e-4), strict=True):
            sent[packet.tag].append((packet.seq, *span))
    assert sum(map(len, sent.values())) == pytest.approx(10 * 1.2 / 0.03, rel=0.1)
    for seqs, starts_s, ends_s in map(np.transpose, sent.values()):
        assert (np.diff(seqs) % 256 == 1).all()
        assert (starts_s[1:] > ends_s[:-1]).all() and ends_s[-1] < 1.2
    with pytest.raises(InputError, match="raise `interval_s`"):
        truths(Air(site_with(1, timing="free", interval_s=0.005)), 9)


@pytest.mark.parametrize("listen_asleep", [True, False])
def test_sleeping_tags_share_places_count_packets_and_may_hear_commands(listen_asleep):
    air = Air(site_with(200, {"listen_asleep": listen_asleep}, interval_s=0.3, clock_ppm=20_000))
    moves = tuple(Placement(tag, 7, 7) for tag in range(1, 6))
    assert air.schedule(Message(6, (Assign(6, moves),)))
    seen, seqs = truths(air, 80), defaultdict(list)
    for packet in joined(seen, "packets"):
        seqs[packet.tag].append(packet.seq)
    assert sum(map(len, seqs.values())) == pytest.approx(200 * 80 * 0.0122 / 0.3, rel=0.1)
    assert all((np.diff(each) % 256 == 1).all() for each in seqs.values())
    trainings = joined(seen[6:], "training")[joined(seen[6:], "rows") < 5]
    assert len(trainings) > 5 and (trainings == 7).all() == listen_asleep


def test_a_tag_times_commands_by_its_own_clock():
    clocks = [{"id": 1, "clock_error_ppm": -80_000}, {"id": 2, "clock_error_ppm": 150_000}]
    air = Air(site_with(2, {"tags": clocks, "sample_rate_hz": 600e3}, clock_ppm=100_000))
    assert air.schedule(Message(4, (Assign(6, (Placement(1, 7, 7), Placement(2, 6, 7))),)))
    assert truths(air, 7)[-1].training.tolist() == [7, 1]


def test_gen2_replies_of_both_lengths_come_from_beside_a_generator():
    link = Link(
        carrier_hz=915e6, symbol_s=25e-6, subcarriers=[1], packet="gen2-miller2", timing="free",
        clock_ppm=40_000, interval_s=0.02,
    )  # fmt: skip
    site = Site(link=link, cores=[Core(id=1, antennas=1, transmit_antennas=0)], tags=[Tag(id=7)])
    seen = truths(Air(site), 8)
    assert {len(packet.payload) for packet in joined(seen, "packets")} == {2, 14}
    for truth in seen:
        for packet, symbols in zip(truth.packets, truth.symbols, strict=True):
            assert link.format.read(20 * symbols[symbols != 0]).payload == packet.payload
    live = LiveAir(site)
    heard = live.push([np.zeros((100_000, 0))])[0][live.delay_samples + 2 :]
    assert live.sent and abs(heard).min() > 0.5


def test_plain_carriers_of_free_running_cores_beat():
    settings = {"oscillator_ppm": [0, 1], "coupling_db": 10, "dc_dbfs": -300}
    slots = Air(site_with(0, settings, cores=2, timing="free")).slots(5)
    spectrum = abs(np.fft.fft(np.concatenate([slot.samples[0][:, 0] for slot in slots])))
    assert spectrum.argmax() == 0
    assert (spectrum[1:].argmax() + 1) / 0.06 == pytest.approx(867.5, abs=17)
