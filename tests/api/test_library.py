import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import bsn_rx
from bsn_rx import InputError
from bsn_rx.lab.sim.air import Air
from bsn_rx.model.packet import packet_symbols, to_symbols

RATE_HZ = 500e3
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}


def small(tags=3, cores=1, changes=(), **link):
    site = bsn_rx.example_site(cores, tags, antennas=2, **link)
    return bsn_rx.vary(site, {"simulation.sample_rate_hz": RATE_HZ, **dict(changes)})


def on_the_air(site, frames):
    slots = list(Air(site).slots(frames))
    arrays = [np.vstack(parts) for parts in zip(*(slot.samples for slot in slots), strict=True)]
    return arrays, [slot.truth for slot in slots if slot.truth]


def matched(vectors, known):
    signals = vectors.reshape(-1, vectors.shape[-1])
    return ((signals[:, : known.shape[1]] @ known.T).conj().T @ signals).real


def test_arrays_replay_whole_or_reading_by_reading():
    site = small(cores=2)
    arrays, truths = on_the_air(site, 6)
    run = bsn_rx.replay(site, [arrays[0], arrays[1].astype(complex, order="F")], rate_hz=RATE_HZ)
    sent = {packet for truth in truths for packet in truth.packets}
    assert {bsn_rx.Packet(r.tag, r.seq, r.payload) for r in run.readings} == sent
    assert (run.summary["readings"], run.summary["delivery"], run.score) == (36, 1, None)
    assert list(bsn_rx.readings(site, arrays, rate_hz=RATE_HZ)) == run.readings


def test_readings_are_decoded_only_as_they_are_asked_for():
    site, calls = small(1), []
    (samples,), _ = on_the_air(site, 100)

    def counted(vectors, known):
        calls.append(1)
        return matched(vectors, known)

    next(bsn_rx.readings(site, samples, rate_hz=RATE_HZ, detector=counted))
    assert 0 < len(calls) < 30


def test_vectors_hold_each_tags_symbols_on_its_subchannel():
    site = small(1)
    (samples,), truths = on_the_air(site, 3)
    records = list(bsn_rx.vectors(site, samples, rate_hz=RATE_HZ))
    for record, truth in zip(records, truths, strict=True):
        assert record.vectors.shape == (8, 2, 2, 96)
        strongest = np.linalg.svd(record.vectors[truth.subchannels[0]].reshape(4, -1))[2][0]
        assert abs(strongest @ packet_symbols(truth.packets[0], 0, 8)) ** 2 > 0.99 * 96


def test_an_own_detectors_sinr_predicts_its_errors():
    rng = np.random.default_rng(0)

    def noisy(vectors, known):
        soft = np.sign(matched(vectors, known))
        return 3 * (soft + 0.4 * rng.standard_normal(soft.shape))

    run = bsn_rx.simulate(small(1), frames=150, detector=noisy, policy="none")
    assert run.sinr["own"][run.counts > 0] == pytest.approx(1 / (2 * 0.4**2), rel=0.08)
    assert run.score["delivery"] == pytest.approx(stats.norm.cdf(1 / 0.4) ** 88, abs=0.1)
    assert run.summary["delivery"] == pytest.approx(run.score["delivery"], abs=0.02)
    assert (run.summary["detector"], run.score["wrong"]) == ("own", 0)


def test_the_tags_go_where_an_own_policy_sends_them():
    run = bsn_rx.simulate(small(), frames=45, policy=lambda sinr, cores, groups: [5, 5, 2])
    assert run.allocation == {1: 5, 2: 5, 3: 2}
    assert {reading.tag: reading.subchannel for reading in run.readings[-3:]} == run.allocation


def test_own_stages_serve_sleeping_tags_too():
    site = small(100, interval_s=1.0)
    run = bsn_rx.simulate(site, 30, detector=matched, policy=lambda sinr, *_: [3] * len(sinr))
    assert run.score["delivery"] > 0.7 and not run.score["wrong"]
    assert set(run.allocation.values()) == {3}


class Beacon:
    """A Barker code twice, then an id and a reading of one byte each, under a CRC-32."""

    preambles = np.array([2 * [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]], np.float32)
    shortest = longest = 26 + 8 * 7
    addressed = True

    def symbols(self, sent, training):
        body = bytes([sent.tag, sent.seq]) + sent.payload
        data = body + zlib.crc32(body).to_bytes(4, "big")
        return np.concatenate([self.preambles[0], to_symbols(data)])

    def length(self, soft):
        return self.longest

    def read(self, soft):
        data = np.packbits(soft[26:] < 0).tobytes()
        good = zlib.crc32(data[:3]).to_bytes(4, "big") == data[3:]
        return bsn_rx.Packet(data[0], data[1], data[2:3]) if good else None


@pytest.mark.parametrize("timing", ["frames", "free"])
def test_an_own_packet_format_is_sent_and_read(timing):
    site = small(training_length=1, payload_bytes=1, timing=timing)
    score = bsn_rx.simulate(site, frames=30, packet=Beacon(), policy="none").score
    assert score["sent"] > 5 and score["delivery"] > 0.9 and not score["wrong"]


def test_a_site_is_built_from_a_dict_and_varied_by_path():
    link = small().link.model_dump()
    site = bsn_rx.load_site({"link": link, "cores": [{"id": n, "antennas": 1} for n in (1, 2)]})
    changes = {"cores.antennas": 3, "cores.1.power_dbm": 7, "simulation.bits": 8}
    varied = bsn_rx.vary(site, changes)
    assert [(core.antennas, core.power_dbm) for core in varied.cores] == [(3, 20), (3, 7)]
    assert bsn_rx.vary(varied, {"simulation.bits": None}).simulation == site.simulation


def test_a_sweep_gives_the_same_rows_here_and_on_dask():
    from distributed import Client

    grid = {"simulation.noise_figure_db": [4, 80], "detector": ["zf", matched]}
    rows = bsn_rx.sweep(small(1), grid, seeds=[0, 1], frames=2)
    assert [(row["detector"], row["seed"], row["sent"], row["delivered"]) for row in rows] == [
        (name, seed, 2, count) for count in (2, 0) for name in ("zf", "matched") for seed in (0, 1)
    ]
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, scheduler_port=0, **LOOPBACK
    ) as client:
        assert bsn_rx.sweep(small(1), grid, seeds=[0, 1], frames=2, client=client) == rows
    with ThreadPoolExecutor(1) as pool:
        rows = bsn_rx.sweep(bsn_rx.example_site, {"tags_per_core": [2]}, frames=1, client=pool)
    assert rows[0]["sent"] == 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bsn_rx.vary(small(), {"link.clock_pmm": 1}), "did you mean `clock_ppm`"),
        (lambda: bsn_rx.vary(small(), {"cores.3.antennas": 1}), "nothing at"),
        (lambda: bsn_rx.vary(small(), {"tags.subchannel": 9}), "tag 1: .* out of range"),
        (lambda: bsn_rx.example_site(timing="any"), "'frames' or 'free'"),
        (lambda: bsn_rx.simulate(3), "a path, a dict or a Site"),
        (lambda: bsn_rx.simulate(small(), frames=0), "1 frame or more"),
        (lambda: bsn_rx.simulate(small(), 2, detector=lambda *_: [1]), r"shape \(\d, 96\)"),
        (lambda: bsn_rx.simulate(small(clock_ppm=1e3), detector=matched), "crystal"),
        (lambda: bsn_rx.simulate(small(), 40, policy=lambda *_: [0, 1, 8]), "from 0 to 7"),
        (lambda: bsn_rx.simulate(small(9), 40, policy=lambda *_: [0] * 9), "one group"),
        (lambda: bsn_rx.simulate(small(), packet=Beacon()), "training_length"),
        (lambda: bsn_rx.simulate(small(), packet=object()), "lacks preambles"),
        (lambda: bsn_rx.sweep(small(), {"clock_ppm": [1]}), "with its table"),
        (lambda: bsn_rx.sweep(small(), {"detector": "zf"}), "list of values"),
        (lambda: bsn_rx.vectors(small(), np.ones((999, 2), complex)), "rate"),
        (lambda: bsn_rx.readings(small(), [[1j, 2j]], rate_hz=RATE_HZ), "numpy array"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
