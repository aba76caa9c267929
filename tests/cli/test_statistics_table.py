import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from bsn_rx.cli.sinr_table import read_sinr_table
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.dump import dump_site
from tests.io.recordings.test_fuzz import damaged

HEADER = "detector,tag,subchannel,sinr,sinr_db,count,measured"
ROWS = ["zf,1,0,9,9.5,1,1", "zf,1,1,8,9,1,1", "best,1,1,4,6,1,1", "best,1,0,2,3,0,0"]
GROUPED = "\n".join([f"{HEADER},core,training", *(f"{row},5,3" for row in ROWS)]) + "\n"


def read(text, tmp_path, *arguments):
    (tmp_path / "s.csv").write_text(text)
    return read_sinr_table(tmp_path / "s.csv", *arguments)


def test_a_runs_own_statistics_are_allocated(bsn, tmp_path):
    site, statistics = paper_site(cores=1, tags_per_core=12), tmp_path / "s.csv"
    (tmp_path / "site.toml").write_text(dump_site(site))
    bsn("simulate", tmp_path / "site.toml", "--frames", 6, "--statistics", statistics)
    rows = [row for row in csv.DictReader(statistics.open()) if row["detector"] == "zf"]
    sinr = {(int(row["tag"]), int(row["subchannel"])): float(row["sinr"]) for row in rows}
    plan = list(csv.reader(io.StringIO(bsn("allocate", statistics, "--detector", "zf").stdout)))
    best = 0.0
    for training in {tag.training for tag in site.tags}:
        group = [tag.id for tag in site.tags if tag.training == training]
        table = np.array([[sinr[tag, each] for each in range(8)] for tag in group])
        best += table[linear_sum_assignment(table, maximize=True)].sum()
    assert sum(sinr[int(tag), int(each)] for tag, each in plan[1:]) == pytest.approx(best)


def test_a_tag_of_unknown_place_is_left_out_aloud(tmp_path, caplog):
    table = read(GROUPED + "best,2,0,1,0,1,1,,\nBest,2.0,1.0,1,0,1,1,,\n", tmp_path)
    assert (table.tags, table.cores, table.trainings) == (["1"], ["5"], ["3"])
    assert table.sinr.tolist() == [[2, 4]] and "leaving out" in caplog.text


def test_the_first_releases_file_takes_its_groups_from_the_site(tmp_path):
    site = paper_site(cores=1, tags_per_core=1)
    text = "\n".join([HEADER, *ROWS]).replace("zf,1,", f"zf,{site.tags[0].id},")
    with pytest.raises(InputError, match="pass --site"):
        read(text, tmp_path)
    assert read(text, tmp_path, "zf", site).sinr.tolist() == [[9, 8]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GROUPED + "best,2,1,1,0,1,1,5,3\n", "line 6: tag 2 has no row for subchannel 0"),
        (GROUPED + "best,1,1,1,0,1,1,5,3\n", "line 6: tag 1 has subchannel 1 twice"),
        (GROUPED + "best,2\n", "line 6: the header has 9 cells"),
        (GROUPED.replace("best", "mrc"), "give --detector mrc or zf"),
        (HEADER, "empty"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(text, tmp_path)


@pytest.mark.parametrize("text", [GROUPED, "tag,core,training,sinr_0,sinr_1\n7,1,0,100,80\n"])
def test_a_damaged_table_is_read_or_refused(text, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(500):
        (tmp_path / "s.csv").write_bytes(damaged(text.encode(), rng))
        with suppress(InputError):
            table = read_sinr_table(tmp_path / "s.csv")
            assert len(table.sinr) == len(table.tags)
