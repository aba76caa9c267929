"""What users made with release 4070246 works unchanged. Never regenerate or edit `files/`.

That release made the recording and the state from `site.toml`, and `script.json` from `script.py`:

    bsn simulate site.toml --frames 4 --seed 1 --record iq
    bsn simulate site.toml --frames 60 --seed 1 --state state.db --allocation allocation.csv

`replay.grc` is its example flowgraph, for two antennas.
"""

import csv
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bsn_rx.lab.sim.air import Air
from bsn_rx.model.site.load import load_site
from tests.flowgraphs.conftest import FLOWGRAPHS


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "files", tmp_path / "files"))


def packets(text):
    lines = map(json.loads, text.splitlines())
    return sorted((line["frame"], line["tag"], line["seq"], line["payload"]) for line in lines)


def test_a_script_gets_the_same_results_from_the_recording(capsys):
    runpy.run_path("script.py")
    assert json.loads(capsys.readouterr().out) == json.loads(Path("script.json").read_text())


def test_the_site_and_its_seed_give_the_same_samples():
    slots = Air(load_site("site.toml"), seed=1).slots(3)
    samples = np.vstack([slot.samples[0] for slot in slots]).view(np.float32).ravel() * 32768
    recorded = np.fromfile("iq/core1.sigmf-data", "<i2")[: len(samples)]
    # Another processor may round a sample the other way.
    assert abs(samples - recorded).max() <= 1


def test_a_run_resumes_from_the_state(bsn):
    files = "--state", "state.db", "--statistics", "sinr.csv", "--allocation", "now.csv"
    done = bsn("simulate", "site.toml", "--frames", 12, "--seed", 1, *files)
    assert Path("now.csv").read_text() == Path("allocation.csv").read_text()
    # The tags boot on subchannel 0, and are sent back to their stored places without a new plan.
    last = [json.loads(line) for line in done.stdout.splitlines()[-3:]]
    assert {line["tag"]: line["subchannel"] for line in last} == {11: 1, 12: 2, 13: 0}
    rows = csv.DictReader(Path("sinr.csv").read_text().splitlines())
    assert sum(int(row["count"]) for row in rows if row["detector"] == "best") == 3 * (60 + 12)


def test_a_companion_flowgraph_compiles_and_reads_the_recording():
    environment = os.environ | {"GRC_BLOCKS_PATH": str(FLOWGRAPHS), "HOME": os.getcwd()}
    grcc = [sys.executable, shutil.which("grcc"), "-o", ".", "replay.grc"]
    subprocess.run(grcc, env=environment, check=True)
    done = subprocess.run([sys.executable, "bsn_replay.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert packets(done.stdout) == packets(Path("iq/truth.jsonl").read_text())
