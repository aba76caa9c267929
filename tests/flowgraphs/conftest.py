import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.dump import dump_site

FLOWGRAPHS = Path(__file__).parents[2] / "flowgraphs"
FRAMES = 24


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """The folder of programs that grcc makes from the examples."""
    folder = tmp_path_factory.mktemp("compiled")
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *FLOWGRAPHS.glob("*.grc")]
    environment = os.environ | {"GRC_BLOCKS_PATH": str(FLOWGRAPHS), "HOME": str(folder)}
    subprocess.run(command, env=environment, check=True, timeout=200)
    return folder


@pytest.fixture(scope="session")
def recorded(tmp_path_factory, bsn):
    """A folder with one.toml, and the iq/ and readings.jsonl that `bsn simulate` made of it."""
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "one.toml").write_text(dump_site(paper_site(1, 6)))
    outputs = "--record", "iq", "--readings", "readings.jsonl"
    bsn("simulate", "one.toml", "--frames", FRAMES, "--seed", 3, *outputs, cwd=folder)
    return folder
