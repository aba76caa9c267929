"""Recordings from another transmitter, and of a real tag."""

import json

import numpy as np
import pytest

import bsn_rx
from tests.own_clocks import GEN2, read


@pytest.mark.parametrize("name", ["rc-tags", "plain-carrier", "one-dongle"])
def test_an_independent_transmitter(shared, name):
    folder = shared / "recordings" / name
    run = bsn_rx.replay(folder / "site.toml", folder / "core1.sigmf-meta")
    lines = map(json.loads, (folder / "truth.jsonl").read_text().splitlines())
    sent = {(line["tag"], line["seq"], line["payload"]) for line in lines}
    got = [(each.tag, each.seq, each.payload.hex()) for each in run.readings]
    assert set(got) <= sent and len(set(got)) == len(got) >= 0.98 * len(sent)


def test_a_real_tags_five_replies(shared, bsn):
    real = shared / "real"
    done = bsn("replay", real / "gen2_rn16.toml", real / "gen2_rn16_800k.cf32", "--rate", "800k")
    readings = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(readings) == 5 and [each["payload"] for each in readings[:2]] == ["fd74", "dbf2"]
    assert all(-7500 < each["clock_ppm"] < -5500 and each["sinr_db"] > 12 for each in readings)


@pytest.mark.parametrize("cfo_hz", [60, 3170, -21_400, 40_000, 130_000])
def test_the_real_tag_under_an_offset_and_noise(shared, cfo_hz):
    clean = np.fromfile(shared / "real/gen2_rn16_800k.cf32", np.complex64)[:, None]
    turning = np.exp(2j * np.pi * cfo_hz / 800e3 * np.arange(len(clean)))[:, None]
    noise = 0.15 * np.random.default_rng(1).standard_normal((len(clean), 2)).view(complex)
    wanted, got = (
        [each.payload for each in read(GEN2, samples.astype(np.complex64), 800e3)]
        for samples in (clean, clean * turning + noise)
    )
    assert len(wanted) == 5 and got == wanted
