import json
import os
import shutil
from contextlib import closing

from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.sim.recorder import Recorder


def test_a_seeded_run_repeats_and_its_recording_replays_alike(bsn, tmp_path):
    command = "simulate", "docs/demo.toml", "--frames", 60, "--seed", 3
    tables = [tmp_path / name for name in ("live.csv", "replayed.csv")]
    first = bsn(*command, "--record", tmp_path / "air", "--statistics", tables[0])
    assert "front end: GNU Radio" in first.stderr
    assert bsn(*command, "--threads", 1).stdout == first.stdout
    recordings = sorted((tmp_path / "air").glob("*.sigmf-meta"))
    replay = "replay", tmp_path / "air" / "site.toml", *recordings
    again = bsn(*replay, "--statistics", tables[1], "--threads", 3)
    assert again.stdout == first.stdout
    assert tables[0].read_text() == tables[1].read_text()

    fields = "frame", "tag", "seq", "payload", "subchannel"
    truth = (tmp_path / "air" / "truth.jsonl").read_text()
    read, sent = (
        {tuple(record[name] for name in fields) for record in map(json.loads, text.splitlines())}
        for text in (first.stdout, truth)
    )
    assert read <= sent and len(read) > 0.995 * 60 * 36
    # Every tag has hopped through every subchannel.
    assert len({(tag, subchannel) for _, tag, _, _, subchannel in read}) == 36 * 8


def test_recording_never_overwrites_the_site_file(bsn, tmp_path):
    site = shutil.copy("docs/demo.toml", tmp_path / "site.toml")
    assert "would overwrite" in bsn("simulate", site, "--record", tmp_path, status=2).stderr
    assert site.read_text().startswith("# The network")


def test_recording_twice_keeps_the_earlier_files_unless_told_to_overwrite(bsn, tmp_path):
    def contents(folder):
        return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}

    air = Air(paper_site(4, 1))
    for _ in range(2):
        with closing(Recorder(tmp_path, air)) as recorder:
            recorder.write(air.step())
    earlier = contents(tmp_path)
    command = "simulate", "docs/demo.toml", "--frames", 1, "--record", tmp_path
    assert f"moved to {tmp_path / 'earlier-2'}" in bsn(*command).stderr
    assert contents(tmp_path / "earlier-2") == earlier != contents(tmp_path / "earlier-1")
    assert "core4.sigmf-meta" not in contents(tmp_path)
    assert "moved" not in bsn(*command, "--overwrite").stderr
    assert not (tmp_path / "earlier-3").exists()


def test_without_gnu_radio_the_readings_are_the_same_and_it_says_so(bsn, tmp_path):
    (tmp_path / "gnuradio.py").write_text("raise ModuleNotFoundError('gnuradio')")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = "simulate", "docs/demo.toml", "--frames", 40
    plain = bsn(*command, "--record", tmp_path / "air", env=hidden)
    assert "a plain loop" in plain.stderr and "GNU Radio is not installed" in plain.stderr
    assert plain.stdout == bsn(*command).stdout != ""
    recordings = sorted((tmp_path / "air").glob("*.sigmf-meta"))
    assert bsn("replay", "docs/demo.toml", *recordings, env=hidden).stdout == plain.stdout
