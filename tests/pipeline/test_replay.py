import csv
import json
import logging
from collections import Counter

import numpy as np
import pytest

import bsn_rx
from bsn_rx.model.site.load import load_site
from bsn_rx.pipeline import replay as pipeline
from bsn_rx.pipeline.frontends import play


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def keys(records):
    return [(r["frame"], r["tag"], r["seq"], r["payload"]) for r in records]


@pytest.mark.parametrize(
    ("name", "detector", "least"),
    [
        ("cell", "zf", 0.50),
        ("cell-bistatic", "zf", 0.65),
        ("network", "zf", 0.17),
        ("cell", "best", 0.995),
        ("cell-bistatic", "best", 0.995),
        ("jammed", "best", 0.90),
        ("network", "best", 0.97),
    ],
)
def test_recordings_from_an_independent_transmitter(bsn, shared, tmp_path, name, detector, least):
    folder, plan = shared / "recordings" / name, tmp_path / "plan.csv"
    files = sorted(folder.glob("core*.sigmf-meta"))
    done = bsn("replay", folder / "site.toml", *files, "--detector", detector, "--allocation", plan)
    assert "front end: GNU Radio" in done.stderr
    read, sent = keys(lines(done.stdout)), keys(lines((folder / "truth.jsonl").read_text()))
    assert len(set(read)) == len(read) and set(read) <= set(sent)
    assert len(read) >= least * len(sent)
    with plan.open() as file:
        chosen = {int(row["tag"]): int(row["subchannel"]) for row in csv.DictReader(file)}
    tags = load_site(folder / "site.toml").tags
    seats = Counter((tag.core, tag.training, chosen[tag.id]) for tag in tags)
    assert len(chosen) == len(seats) == len(tags) and set(chosen.values()) <= set(range(8))


def test_a_network_whose_recordings_start_at_different_times(shared, tmp_path):
    folder, files = shared / "recordings" / "network", []
    for core, skipped in enumerate([14_000, 0, 700, 9000, 2000, 27_000, 1], 1):
        files.append(tmp_path / f"core{core}.cs16")
        np.fromfile(folder / f"core{core}.sigmf-data", "<i2")[8 * skipped :].tofile(files[-1])
    run = bsn_rx.replay(folder / "site.toml", files, rate_hz=1e6)
    read = [(r.frame, r.tag, r.seq, r.payload.hex()) for r in run.readings]
    sent = keys(lines((folder / "truth.jsonl").read_text()))
    assert len(set(read)) == len(read) and set(read) <= set(sent)
    assert {key for key in sent if key[0] >= 2} <= set(read)


def test_unmarked_lost_samples_get_a_warning(shared, tmp_path, caplog):
    folder = shared / "recordings" / "cell"
    samples = np.fromfile(folder / "core1.sigmf-data", "<i2").reshape(-1, 8)
    for first in 9000, 60_000:
        np.delete(samples, slice(first, first + 777), axis=0).tofile(tmp_path / "cut.cs16")
        caplog.clear()
        run = bsn_rx.replay(folder / "site.toml", tmp_path / "cut.cs16", rate_hz=1e6)
        assert len(run.readings) == 11 * 20
        assert "0.777 ms" in caplog.text and run.losses == {"frames cut short": 1}


def test_the_api_gives_readings_statistics_and_an_allocation(bsn, tmp_path):
    bsn("simulate", "docs/demo.toml", "--frames", 4, "--record", tmp_path)
    run = bsn_rx.replay(tmp_path / "site.toml", sorted(tmp_path.glob("*.sigmf-meta")))
    sent = lines((tmp_path / "truth.jsonl").read_text())
    assert {(r.tag, r.payload.hex()) for r in run.readings} == {
        (r["tag"], r["payload"]) for r in sent
    }
    first = run.readings[0]
    assert run.values(first) == pytest.approx(
        {"temperature": int.from_bytes(first.payload, "big") / 100}
    )
    assert run.frames == 4 and run.sinr["zf"].shape == run.counts.shape == (36, 8)
    assert run.counts.sum() == 4 * 36 and set(run.allocation) == set(run.tags)
    with pytest.raises(bsn_rx.InputError, match="mrc, zf, best"):
        bsn_rx.replay(tmp_path / "site.toml", [], detector="mmse")


def test_front_ends_in_a_second_process_give_the_same_readings_and_warnings(
    bsn, tmp_path, monkeypatch, caplog
):
    bsn("simulate", "docs/demo.toml", "--frames", 30, "--record", tmp_path)
    files = [tmp_path / f"core{core}.cf32" for core in (1, 2, 3)]
    for path in files:
        values = np.fromfile(path.with_suffix(".sigmf-data"), "<i2").astype(np.float32) / 32768
        values[1_000_000] = np.nan
        values.tofile(path)
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "play", lambda *given, **_: play(*given, apart=False))
        here = bsn_rx.replay("docs/demo.toml", files, rate_hz=1e6)
    caplog.clear()
    with caplog.at_level(logging.INFO):
        apart = bsn_rx.replay("docs/demo.toml", files, rate_hz=1e6)
    assert "in a second process" in caplog.text and caplog.text.count("NaN") == 3
    assert apart.readings == here.readings and len(here.readings) > 1000
    assert apart.losses == here.losses == {"frames damaged": 3}


def test_a_rate_that_no_front_end_can_hold_is_the_users_error(tmp_path):
    files = [tmp_path / f"core{core}.cs8" for core in (1, 2, 3)]
    for path in files:
        path.write_bytes(bytes(8000))
    with pytest.raises(bsn_rx.InputError, match="too many to hold"):
        bsn_rx.replay("docs/demo.toml", files, rate_hz=1e11, channels=4)


@pytest.mark.parametrize("threads", [0, 1.5, "2"])
def test_threads_must_be_a_whole_number(threads):
    with pytest.raises(bsn_rx.InputError, match="whole number from 1"):
        bsn_rx.simulate("docs/demo.toml", 1, threads=threads)
