"""Tags on their own clocks under a plain carrier, from a transmitter written for this test."""

import json
import re

import numpy as np
import pytest

from bsn_rx.dsp.analysis.survey import survey
from bsn_rx.io.recordings.open import open_recording
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.link import Link
from bsn_rx.model.site.load import load_site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.diagnosis.clocks import tag_clocks
from bsn_rx.pipeline.diagnosis.diagnose import diagnose_samples, examine
from bsn_rx.pipeline.diagnosis.summary import as_record, as_text

SITE = paper_site(cores=1, tags_per_core=2, antennas=2)
GEN2 = {"packet": "gen2-miller2", "timing": "free", "symbol_s": 25e-6, "subcarriers": (1,)}


def site(**link):
    return SITE.model_copy(update={"link": Link(**SITE.link.model_dump() | link)})


def plain(packets, *, symbol=100.0, length=96, symbols=600, noise=1e-3, pulses=False):
    """Packets are (start in symbols, cycles a symbol, clock error)."""
    rng = np.random.default_rng(1)
    n = np.arange(int(symbols * symbol))
    field = np.exp(2j * np.pi * rng.random(2)) * np.full((len(n), 1), 0.5)
    for start, cycles, error in packets:
        time = (n / symbol - start) * (1 + error)
        bits = rng.choice([-1, 1], length)[np.floor(time).astype(int) % length]
        phase = 2 * np.pi * (cycles * time + rng.random())
        wave = sum(np.sin(k * phase) / k for k in range(1, int(symbol / 2.2 / cycles) + 1, 2))
        gains = 0.005 * np.exp(2j * np.pi * rng.random(2))
        field += np.outer(bits * wave * ((time >= 0) & (time < length)), gains)
    field[pulses & (n % 5000 < 600) & (n % 40 < 11)] = 0
    hiss = noise * rng.standard_normal((len(n), 4)).view(complex)
    return (field * np.exp(0.004j * n)[:, None] + 0.02 + hiss).astype(np.complex64)


@pytest.mark.parametrize("symbol", [51.2, 230.0])
def test_each_burst_is_found_with_its_clock(symbol):
    # The third lies nearer to 20 cycles than to its own 22, and the first two overlap.
    sent = [(30, 8, 0.013), (70, 14, -0.004), (250, 22, -0.06), (420, 8, -0.02)]
    bursts = survey([Chunk(plain(sent, symbol=symbol))], 1e4 * symbol, 2).signal.bursts
    starts, cycles, errors = np.array(sent).T
    assert [burst.start / symbol for burst in bursts] == pytest.approx(starts, abs=1.5)
    assert [burst.length / symbol for burst in bursts] == pytest.approx(96 / (1 + errors), abs=2)
    clocks = tag_clocks(bursts, 1e4 * symbol, SITE.link)
    assert [SITE.link.subcarriers[clock.subchannel] for clock in clocks] == list(cycles)
    assert [clock.error for clock in clocks] == pytest.approx(errors, abs=1e-4)


def test_noise_and_other_transmitters_make_no_bursts():
    samples, n = plain([]), np.arange(60_000)[:, None]
    samples += 0.1 * np.exp(2j * np.pi * 0.12 * n) * (n % 20_000 < 9000)
    assert not survey([Chunk(samples)], 1e6, 2).signal.bursts


def test_a_converters_spurs_are_not_called_a_tag():
    # Too little noise to dither 8 bits.
    n = np.arange(1 << 19)[:, None]
    hiss = 0.05 * np.random.default_rng(0).standard_normal((len(n), 2)).view(complex)
    heard = 60 * np.exp(2j * np.pi * 20 / 1024 * n) + hiss
    samples = (np.floor(heard.view(float)) + 0.5).view(complex) / 128
    assert diagnose_samples(samples, 1e6, site(**FREE))[-1].startswith("No tag is clearly heard")


TAGS = [(30, 8, 0.008), (250, 14, -0.012), (420, 20, 0.003)]
REPLIES = {"packets": [(50, 1, -0.03), (250, 1, -0.03)], "symbol": 25.0, "pulses": True}
FREE = {"timing": "free", "clock_ppm": 20_000}


@pytest.mark.parametrize(
    ("air", "link", "advice"),
    [
        ({"packets": TAGS}, {}, '`timing = "free"`.*1.2% slow to 0.8% fast.*`clock_ppm = 15000`'),
        ({"packets": TAGS}, {"timing": "free"}, "^Tags' clocks.*`clock_ppm = 15000` in .link..$"),
        ({"packets": TAGS}, FREE, "^Subcarriers, clocks and packet length agree"),
        ({"packets": TAGS, "length": 128}, FREE, "`payload_bytes = 8`"),
        ({"packets": TAGS}, FREE | {"subcarriers": (30, 40)}, "^Tags answer at 8.1, 13.8, 20.1"),
        ({"packets": []}, FREE, "^The carrier is there, but no tag answers"),
        (REPLIES, {}, 'Gen2.*`packet = "gen2-miller2"`.*`symbol_s = 2.58e-05`'),
        (REPLIES, GEN2 | {"clock_ppm": 10_000}, "^A tag's clock is 3% slow"),
        (REPLIES | {"packets": []}, GEN2, "no tag answers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_for_tags_on_their_own_clocks(air, link, advice):
    said = " ".join(diagnose_samples(plain(**air), 1e6, site(**link)))
    assert re.search(advice, said)
    assert "gap" not in said or link.get("timing") != "free"


@pytest.mark.parametrize(
    ("name", "least"), [("plain-carrier", 35), ("one-dongle", 50), ("rc-tags", 50)]
)
def test_another_transmitters_rc_tags(name, least, shared):
    told = load_site(shared / "recordings" / name / "site.toml")
    recording = open_recording(shared / "recordings" / name / "core1")
    found, advice = examine(recording, 0, recording.samples, told)
    record = as_record(recording, 0, found, advice, told.link)
    errors = np.abs([burst["clock_error_ppm"] for burst in record["bursts"]])
    assert len(errors) >= least and 7000 < errors.max() < 10_500
    lengths = [burst["length_s"] for burst in record["bursts"]]
    assert np.median(lengths) == pytest.approx(9.6e-3, rel=0.01)
    assert "agree with the site" in advice[-1] and "clock error" in as_text(record, found)


def test_a_real_tags_clock(bsn, shared):
    files = shared / "real/gen2_rn16_800k.cf32", "--site", shared / "real/gen2_rn16.toml"
    bursts = json.loads(bsn("inspect", *files, "--json").stdout)["bursts"]
    assert [burst["clock_error_ppm"] for burst in bursts] == pytest.approx([-6500] * 5, abs=600)


@pytest.mark.parametrize(("carrier", "period"), [(0, 10), (0, 8), (5, 5)])
def test_a_strong_subcarrier_is_not_several_antennas(carrier, period, tmp_path):
    """Without the carrier, this is what a Gen2 reader's gate saves."""
    rng, n = np.random.default_rng(2), np.arange(40_000)
    wave = rng.choice([-1, 1], 200)[n // 200] * np.cos(2 * np.pi * n / period + n // 20_000)
    samples = carrier + 1j * wave + 1e-3 * rng.standard_normal((len(n), 2)) @ [1, 1j]
    (samples / 8).astype(np.complex64).tofile(tmp_path / "a_1000k.cf32")
    found, advice = examine(open_recording(tmp_path / "a_1000k.cf32"), 0, len(n), site(**FREE))
    assert "interleaved" not in " ".join(advice) and not found.frames
    assert [tag.frequency for tag in found.signal.subcarriers] == pytest.approx([1 / period], 1e-3)
    assert ("DC correction" in advice[0]) == (not carrier)
