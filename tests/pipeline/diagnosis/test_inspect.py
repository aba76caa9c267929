import json
import re
import subprocess

import numpy as np
import pytest

from bsn_rx.dsp.analysis.survey import BLOCK_SAMPLES, count_clipped, survey
from bsn_rx.io.recordings.open import open_recording
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.site.load import load_site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.diagnosis.diagnose import diagnose, diagnose_samples, examine
from bsn_rx.pipeline.diagnosis.summary import as_record

SITE = paper_site(cores=1, tags_per_core=2, antennas=2)


def air(
    tags=((10, 0.01), (16, 0.003)),
    *,
    frames=4,
    symbol=100.0,
    packet=96,
    offset=0.0,
    carrier=0.5,
    dc=0.02,
    gap_db=60,
    noise=1e-4,
    commands=False,
    delay=8,
):
    """Two antennas, straight from the frame's definition; tags are (cycles a symbol, amplitude)."""
    rng = np.random.default_rng(3)
    period = packet + 50
    n = np.arange(int(frames * period * symbol))
    frame, time = np.divmod(n / symbol, period)
    frame, time = frame.astype(int), time - 30
    dark = (time >= -4) & (time < 0) | (commands & (time > -27) & (time < -6) & (time % 3 < 2))
    field = np.exp(2j * np.pi * rng.random(2)) * np.full((len(n), 1), carrier)
    for cycles, amplitude in tags:
        bits = rng.choice([-1, 1], (frames, period))[frame, np.floor(time).astype(int)]
        phase = 2 * np.pi * (cycles * time + rng.random(frames)[frame])
        # The square wave as a radio's filter leaves it.
        wave = sum(np.sin(k * phase) / k for k in range(1, int(symbol / 2 / cycles) + 1, 2))
        sending = (time >= delay) & (time < delay + packet)
        field += amplitude * np.outer(bits * wave * sending, np.exp(2j * np.pi * rng.random(2)))
    keyed = np.where(dark, 10 ** (-gap_db / 20), 1) * np.exp(2j * np.pi * offset * n)
    hiss = noise * rng.standard_normal((len(n), 4)).view(complex) / np.sqrt(2)
    return (field * keyed[:, None] + dc + hiss).astype(np.complex64)


def inspected(samples, tmp_path, rate_hz=1e6):
    samples.astype(np.complex64).tofile(tmp_path / "a.cf32")
    recording = open_recording(tmp_path / "a.cf32", rate_hz=rate_hz, channels=samples.shape[1])
    return as_record(recording, 0, *examine(recording, 0, len(samples)))


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"offset": 0.05, "gap_db": 15},
        {"offset": -0.00317, "symbol": 102.4, "dc": 0.1},
        {"offset": 0.002, "carrier": 0.1, "dc": 0.3},
        {"offset": 0.0015, "noise": 1e-5},
        {"carrier": 0.2, "dc": 0.4j},
        {"commands": True, "gap_db": 15},
        {"symbol": 37.3, "packet": 200},
        {"symbol": 1000.0, "frames": 2},
    ],
    ids=str,
)
def test_the_link_is_found_without_a_site(case, tmp_path):
    found, symbol = inspected(air(**case), tmp_path), case.get("symbol", 100)
    assert found["frames"] == case.get("frames", 4)
    assert found["symbol_s"] == pytest.approx(symbol / 1e6, rel=2e-3)
    assert found["packet_symbols"] == case.get("packet", 96)
    assert found["carrier_offset_hz"] == pytest.approx(1e6 * case.get("offset", 0), abs=2)
    assert found["subcarriers_hz"] == pytest.approx([10e6 / symbol, 16e6 / symbol], rel=2e-3)
    assert found["clipped_fraction"] == 0 and not found["interferers_hz"]


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_levels_are_true_at_any_scale(scale, tmp_path):
    found = inspected(air(offset=0.01, gap_db=15) * scale, tmp_path)
    levels = [found[key] for key in ("carrier_dbfs", "dc_dbfs", "noise_dbfs_per_hz")]
    assert np.array(levels) - 20 * np.log10(scale) == pytest.approx([-6, -34, -140], abs=0.7)
    assert found["gap_depth_db"] == pytest.approx(15, abs=0.2)
    # Each sideband has a quarter of the amplitude's square, summed over a symbol of 100 samples.
    assert found["subcarriers_snr_db"][0] == pytest.approx(10 * np.log10(25e-4 / 1e-8), abs=1.5)


def test_a_harmonic_is_told_from_a_tag_on_it(tmp_path):
    assert inspected(air([(2, 0.01)]), tmp_path)["subcarriers_hz"] == pytest.approx([2e4], 1e-3)
    both = inspected(air([(2, 0.01), (6, 0.006)]), tmp_path)
    assert both["subcarriers_hz"] == pytest.approx([2e4, 6e4], 1e-3)


@pytest.mark.parametrize("lines", [[-0.2013], [0.2013, -0.2013]], ids=["one side", "both sides"])
def test_an_interferer_is_not_a_tag(lines, tmp_path):
    samples = air([(10, 0.01)])
    samples += 0.02 * np.exp(2j * np.pi * np.outer(np.arange(len(samples)), lines)).sum(1)[:, None]
    found = inspected(samples, tmp_path)
    assert found["subcarriers_hz"] == pytest.approx([1e5], 1e-3)
    assert found["interferers_hz"] == pytest.approx([1e6 * lines[0]], abs=100)


@pytest.mark.parametrize(("size", "offset", "dc"), [(320, 0, 0), (50_000, 0.02, 0.7)])
def test_a_plain_square_wave_is_found_without_frames(size, offset, dc, tmp_path):
    n = np.arange(size)[:, None]
    wave = np.sign(np.sin(2 * np.pi * 0.0731 * n + 0.1))
    hiss = 1e-2 * np.random.default_rng(4).standard_normal((size, 2)).view(complex)
    found = inspected((0.5 + 0.05j * wave) * np.exp(2j * np.pi * offset * n) + dc + hiss, tmp_path)
    assert found["frames"] == 0
    assert found["carrier_offset_hz"] == pytest.approx(1e6 * offset, abs=30)
    assert found["subcarriers_hz"] == pytest.approx([73_100], abs=200)


def test_frames_are_counted_once_across_blocks():
    frame = air([], frames=1, symbol=41.0)
    samples = np.concatenate([np.zeros((BLOCK_SAMPLES, 2), np.complex64), *[frame] * 200])[:, :1]
    found = survey(map(Chunk, np.array_split(samples, 100)), 1e6, 1)
    assert (found.frames, found.frame_samples) == (200, pytest.approx(len(frame)))


@pytest.mark.parametrize("rail", [1, 2047 / 32768, 32767])
def test_clipping_is_found_at_each_usual_rail(rail):
    values = 0.5 * rail * np.random.default_rng(5).standard_normal((50_000, 2))
    clipped = np.clip(values, -rail, rail).astype(np.float32).view(np.complex64)
    assert count_clipped(clipped) == np.count_nonzero((np.abs(values) >= rail).any(1))
    assert count_clipped(values.astype(np.float32).view(np.complex64)) == 0


def test_a_steady_carrier_is_not_clipping():
    counts = np.rint(25_000 + 0.3 * np.random.default_rng(6).standard_normal((5000, 2)) - 0.4)
    assert count_clipped((np.minimum(counts, 25_000) / 32768).astype("f4").view("c8")) == 0


def with_link(**changes):
    return SITE.model_copy(update={"link": DEFAULT_LINK.model_copy(update=changes)})


@pytest.mark.parametrize(
    ("case", "site", "advice"),
    [
        ({"tags": [], "carrier": 0, "dc": 0}, SITE, "no carrier"),
        ({"tags": [], "carrier": 0, "dc": 0, "noise": 0}, SITE, "Every sample is zero"),
        ({"gap_db": 0}, SITE, 'has no sync gaps.*`timing = "free"`.*400 µs.*Tags answer at'),
        ({"gap_db": 6, "offset": 0.01}, SITE, "only 6 dB deep"),
        ({"tags": []}, SITE, "no tag answers"),
        ({"tags": [(10, 2.4e-5)], "frames": 12}, SITE, "only . dB over the noise"),
        ({"tags": [(10.3, 0.01)]}, SITE, "clock is 3% fast.*`clock_ppm = 3[67]000`"),
        ({"offset": 0.253}, SITE, "^Frames, subcarriers and packet length agree"),
        ({"offset": 0.3}, SITE, "300 kHz from the centre.* 220 kHz outside"),
        ({"delay": 11}, SITE, "start 11 symbols after"),
        ({"delay": 0}, SITE, "stays quiet for 8 symbols"),
        ({}, with_link(symbol_s=2e-4), r"100 µs, but .* 200 µs.* 5e\+05 Hz"),
        ({}, with_link(subcarriers=(8, 10)), "answer at 16 cycles"),
        ({"packet": 112}, SITE, "last 112 symbols.*`payload_bytes = 6`"),
        ({}, SITE.model_copy(update={"tags": ()}), "lists no"),
        ({}, SITE, "^Frames, subcarriers and packet length agree"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_advice_names_what_is_wrong(case, site, advice):
    assert re.search(advice, " ".join(diagnose_samples(air(**case), 1e6, site)))


def test_nans_are_reported_and_do_not_hide_the_rest(tmp_path):
    samples = air()
    samples[25_000:25_400] = np.nan
    found = inspected(samples, tmp_path)
    assert found["frames"] == 4 and "NaN" in found["advice"][0]
    assert found["subcarriers_hz"] == pytest.approx([1e5, 1.6e5], 1e-3)


@pytest.mark.parametrize("size", [1, 31, 32, 100, 1025, 3300, 4100, 9000])
def test_any_excerpt_gives_valid_json(size, tmp_path):
    assert json.dumps(inspected(air()[:size], tmp_path), allow_nan=False)


def test_interleaved_antennas_are_asked_about(tmp_path):
    air().tofile(tmp_path / "a_1000k.cf32")
    assert "Pass --channels 2" in diagnose(open_recording(tmp_path / "a_1000k.cf32"))[0]


def test_a_pipe_is_diagnosed_after_it_has_been_read(tmp_path):
    air([]).tofile(tmp_path / "a")
    with subprocess.Popen(["cat", tmp_path / "a"], stdout=subprocess.PIPE) as cat:
        pipe = f"/dev/fd/{cat.stdout.fileno()}"
        recording = open_recording(pipe, rate_hz=1e6, format="cf32", channels=2)
        assert sum(len(chunk.samples) for chunk in recording.chunks(999)) == len(air([]))
    assert "no tag answers" in diagnose(recording, SITE)[0]


def test_the_command_prints_draws_and_spares_its_input(bsn, tmp_path):
    path, flags = tmp_path / "a.png", ("--format", "cf32", "--channels", 2)
    air().tofile(path)
    assert "--rate" in bsn("inspect", path, *flags, status=2).stderr
    flags += ("--rate", "1e6")
    assert "overwrite" in bsn("inspect", path, *flags, "--plot", path, status=2).stderr
    assert "beyond the end" in bsn("inspect", path, *flags, "--start", 10**6, status=2).stderr
    text = bsn("inspect", path, *flags, "--plot", tmp_path / "b.png").stdout
    assert "100 kHz" in text and "Tags are answering" in text
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "frames", "offset_hz", "least"),
    [
        ("cell", 12, 0, 8),
        ("cell-bistatic", 12, 3170, 6),
        ("jammed", 12, 0, 6),
        ("network", 10, 0, 8),
    ],
)
def test_another_transmitters_recordings(name, frames, offset_hz, least, shared):
    site = load_site(shared / "recordings" / name / "site.toml")
    recording = open_recording(shared / "recordings" / name / "core1")
    found = as_record(recording, 0, *examine(recording, 0, recording.samples))
    assert (found["frames"], round(found["carrier_offset_hz"])) == (frames, offset_hz)
    cycles = {round(hz * site.link.symbol_s, 1) for hz in found["subcarriers_hz"]}
    assert cycles <= {site.link.subcarriers[tag.subchannel] for tag in site.tags}
    assert len(cycles) >= least and bool(found["interferers_hz"]) == (name == "jammed")


@pytest.mark.parametrize("excerpt", [("--start", 6610, "--samples", 320), ()])
def test_a_real_tags_subcarrier(excerpt, bsn, shared):
    done = bsn("inspect", shared / "real/gen2_miller2_400k.cf32", *excerpt, "--json")
    found = json.loads(done.stdout)
    assert found["subcarriers_hz"][0] == pytest.approx(40_020, abs=150) and found["frames"] == 0


def test_a_real_clipped_recording(bsn, shared):
    path = shared / "real/g001_433.92M_250k.cu8"
    found = json.loads(bsn("inspect", path, "--json").stdout)
    at_rail = np.isin(np.fromfile(path, np.uint8).reshape(-1, 2), [0, 255]).any(1).mean()
    assert (found["sample_rate_hz"], found["clipped_fraction"]) == (250e3, pytest.approx(at_rail))
    assert found["frames"] == 0 and not found["subcarriers_hz"]
