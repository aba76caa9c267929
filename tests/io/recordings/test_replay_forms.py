"""Whole replays of another transmitter's recording, saved again or damaged."""

import json

import numpy as np
import pytest

from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.model.observer import Observer
from bsn_rx.model.site.load import load_site
from bsn_rx.pipeline.replay import replay
from tests.io.recordings import forms

# Inside the packet of frame 4.
DAMAGE = 60_000


class Readings(Observer):
    def __init__(self):
        self.found = []

    def on_frame(self, report):
        self.found += [(r.tag, r.seq, r.payload.hex()) for r in report.readings]


@pytest.fixture(scope="module")
def cell(shared):
    return shared / "recordings/cell"


@pytest.fixture(scope="module")
def counts(cell):
    return np.fromfile(cell / "core1.sigmf-data", "<i2").reshape(-1, 4, 2)


@pytest.fixture(scope="module")
def decode(cell):
    def run(paths, flags):
        site, readings = load_site(cell / "site.toml"), Readings()
        replay(site, open_for_site(site, paths, **flags), [readings])
        return sorted(readings.found)

    return run


@pytest.fixture(scope="module")
def frame_of(cell):
    truth = map(json.loads, (cell / "truth.jsonl").read_text().splitlines())
    return {(row["tag"], row["seq"], row["payload"]): row["frame"] for row in truth}


@pytest.fixture(scope="module")
def original(cell, decode, frame_of):
    readings = decode([cell / "core1.sigmf-meta"], {})
    assert set(readings) <= set(frame_of) and len(readings) >= 0.9 * len(frame_of)
    return readings


@pytest.mark.parametrize("form", forms.FORMS)
def test_every_form_replays_alike(form, counts, decode, original, tmp_path):
    assert decode(*forms.FORMS[form](tmp_path, counts)) == original


def test_eight_bit_forms_replay_alike(counts, decode, frame_of, tmp_path):
    # Eight bits hold this cell's tags only once most of the carrier is taken away.
    carrier = np.median(counts, axis=0)
    lit = np.abs(counts[:, 0] - carrier[0]).max(1) < 3000
    weak = np.where(lit[:, None, None], counts - 0.95 * carrier, 0)
    coarse = np.rint(weak * 127 / np.abs(weak).max()).astype("<i2") * 256
    first, *rest = (decode(*save(tmp_path, coarse)) for save in forms.EIGHT_BIT_FORMS.values())
    assert set(first) <= set(frame_of) and len(first) >= 0.9 * len(frame_of)
    assert all(readings == first for readings in rest)


@pytest.mark.parametrize("fault", ["cut", "declared cut", "NaN"])
def test_damage_costs_only_its_frame(fault, counts, decode, original, frame_of, tmp_path, caplog):
    cut = np.delete(counts, np.s_[DAMAGE : DAMAGE + 777], axis=0)
    resumed = {"core:sample_start": DAMAGE, "core:global_index": DAMAGE + 777}
    if fault == "NaN":
        spoilt = counts.astype(float)
        spoilt[DAMAGE, 2] = np.nan
        saved = forms.pair(tmp_path, spoilt, "cf32_le")
    else:
        captures = [{"core:sample_start": 0}, resumed] if fault == "declared cut" else None
        saved = forms.pair(tmp_path, cut, captures=captures)
    readings = decode(*saved)
    assert set(readings) <= set(frame_of)
    assert [r for r in readings if frame_of[r] != 4] == [r for r in original if frame_of[r] != 4]
    assert fault == "cut" or "WARNING" in caplog.text


def test_swapped_i_and_q_still_decode(counts, decode, original, tmp_path):
    assert decode(*forms.wav(tmp_path, counts[..., ::-1])) == original


@pytest.mark.parametrize("scale", [1e-6, 32768])
def test_floats_may_have_any_scale(scale, counts, decode, original, tmp_path):
    assert decode(*forms.pair(tmp_path, counts * float(scale), "cf32_le")) == original


def test_standard_input(bsn, cell, original):
    with (cell / "core1.sigmf-data").open("rb") as samples:
        flags = "--format", "cs16", "--rate", "1M"
        done = bsn("replay", cell / "site.toml", "-", *flags, stdin=samples)
    rows = map(json.loads, done.stdout.splitlines())
    assert sorted((row["tag"], row["seq"], row["payload"]) for row in rows) == original


def test_the_sigmf_logo_is_refused_as_not_iq(bsn, shared, cell):
    done = bsn("replay", cell / "site.toml", shared / "real/sigmf_logo.sigmf-meta", status=2)
    assert "not IQ" in done.stderr


def test_an_rfid_reader_gives_no_reading_and_says_why(bsn, shared, cell, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text((cell / "site.toml").read_text().replace("antennas = 4", "antennas = 1"))
    done = bsn("replay", site, shared / "real/gen2_miller2_400k.cf32")
    assert not done.stdout and "EPC Gen2" in done.stderr
