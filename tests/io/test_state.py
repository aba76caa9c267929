import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from bsn_rx.estimator.statistics import Statistics
from bsn_rx.io.state import Store
from bsn_rx.lab.sim.layout import PAPER_LINK, paper_site
from bsn_rx.model.errors import BsnError, InputError

SITE = paper_site(2, 2)
PLACES = {1: (0, 0, 7), 2: (0, 1, 6), 3: (1, 0, 5), 4: (1, 1, 4), 900: (1, 2, 3)}
KILLED_WRITER = """
import os, pathlib, signal, sys
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.io.state import Store
store = Store(pathlib.Path(sys.argv[1]), paper_site(2, 2))
store.save_assignments({1: (0, 0, 7)}, "first")
class Fatal:
    def __conform__(self, protocol):
        os.kill(os.getpid(), signal.SIGKILL)
store.save_assignments({1: (0, 0, 2), 2: (0, 1, Fatal())}, "second")
"""


@pytest.fixture
def path(tmp_path):
    with closing(Store(tmp_path / "state", SITE)) as store:
        store.save_assignments(PLACES, "basis")
    return tmp_path / "state"


def load(path, site=SITE):
    with closing(Store(path, site)) as store:
        store.load_statistics(Statistics(8))
        return store.load_assignments()


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def test_assignments_come_back(path):
    assert load(path) == (PLACES, "basis")


def test_a_kill_within_a_save_leaves_the_save_before(tmp_path):
    done = subprocess.run([sys.executable, "-c", KILLED_WRITER, tmp_path / "state"], timeout=120)
    assert done.returncode == -signal.SIGKILL
    assert load(tmp_path / "state") == ({1: (0, 0, 7)}, "first")


def test_edits_to_the_site_win(path):
    first, _, third, fourth = SITE.tags
    tags = first.model_copy(update={"training": 5}), third, fourth
    site = SITE.model_copy(update={"tags": tags, "cores": SITE.cores[::-1]})
    assert load(path, site)[0] == {3: (0, 0, 5), 4: (0, 1, 4), 900: (0, 2, 3)}


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("PRAGMA user_version = 2", "version 2.*upgrade"),
        ("PRAGMA application_id = 0; PRAGMA user_version = 0", "another program"),
        ("UPDATE assignments SET subchannel = 8", "out of range"),
        ("UPDATE run SET link = '['", "damaged"),
        ("INSERT INTO delivery VALUES (1, 'many', 0)", "damaged"),
        ("DROP TABLE sinr", "damaged"),
    ],
)
def test_refuses_a_file_it_cannot_trust_and_leaves_it_alone(path, script, complaint):
    execute(path, script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint):
        load(path)
    assert path.read_bytes() == before


def test_refuses_another_link(path):
    with pytest.raises(InputError, match=r"another link, with subcarriers = \[8, 10"):
        load(path, SITE.model_copy(update={"link": PAPER_LINK}))


@pytest.mark.parametrize("text", ["\n", "x", "tag,subchannel\n1,2\n"])
def test_refuses_a_file_that_is_not_a_database(tmp_path, text):
    (tmp_path / "notes").write_text(text)
    with pytest.raises(InputError, match="not a bsn-rx state file"):
        load(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == text


def test_refuses_a_missing_folder(tmp_path):
    with pytest.raises(InputError, match="check the path"):
        load(tmp_path / "missing" / "state")


def test_refuses_a_file_that_another_run_holds(path):
    with closing(Store(path, SITE)), pytest.raises(InputError, match="in use"):
        load(path)


def test_a_full_disk_is_an_error_that_keeps_the_last_save(path):
    with closing(Store(path, SITE)) as store:
        store._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(BsnError, match="full"):
            store.save_assignments(dict.fromkeys(range(1, 9000), (0, 0, 0)), "more")
    assert load(path) == (PLACES, "basis")
