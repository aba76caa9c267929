import csv
import json
import math

import pytest

from bsn_rx.model.decision import Decision

RELEASED_COLUMNS = ["detector", "tag", "subchannel", "sinr", "sinr_db", "count", "measured"]


def test_readings_go_to_stdout_as_each_frame_ends(outputs, capfd):
    with outputs() as run:
        run.frame(lost=[1, 2, 3])
        run.frame(lost=[1, 3])
        assert json.loads(capfd.readouterr().out) == {
            "version": 1, "tag": 2, "seq": 1, "payload": "0000083f", "core": 1, "frame": 1,
            "time_s": 0.012, "subchannel": 1, "sinr_db": 12.5, "level_dbfs": -60.25,
            "phase_deg": 45.0, "clock_ppm": -3.5,
        }  # fmt: skip


def test_numbers_that_json_lacks_become_null(outputs, capfd):
    with outputs() as run:
        run.frame(tags=1, sinr_db=math.inf, level_dbfs=-math.inf, clock_ppm=math.nan)
    record = json.loads(capfd.readouterr().out, parse_constant=pytest.fail)
    assert record["sinr_db"] is record["level_dbfs"] is record["clock_ppm"] is None
    assert record["phase_deg"] == 45


def test_statistics_mark_what_was_never_measured(outputs, tmp_path):
    with outputs(statistics=tmp_path / "s.csv") as run:
        run.frame()
        run.frame(lost=[2])
        run.end()
    rows = list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))
    assert rows[0] == [*RELEASED_COLUMNS, "core", "training"]
    assert len(rows) == 1 + 3 * 3 * 8
    assert ["zf", "2", "1", "20", "13.01", "2", "1", "1", "0"] in rows
    assert ["mrc", "2", "5", "2", "3.01", "0", "0", "1", "0"] in rows


def test_the_closing_summary(outputs, caplog):
    with outputs() as run:
        run.frame(tags=2)
        for _ in range(3):
            run.frame(lost=[2])
        run.decide(Decision(2, 0.024, "keep", "nothing to gain"))
        run.decide(Decision(3, 0.036, "reallocate", "tag 2 is failing", {2: (1, 5)}))
        run.end({"frames damaged": 2, "messages refused": 0})
    assert caplog.messages == [
        "4 frames in 0.05 s of air time, 8 readings with detector best",
        "delivery: 66.6% of 12 packets from 3 tags; the worst is tag 2 with 25.0%",
        "losses: packets lost: 4; frames damaged: 2",
        "reallocations: 1",
        "  frame 3, 1 tag moved: tag 2 is failing",
    ]


def test_the_summary_file(outputs, tmp_path):
    with outputs(summary=tmp_path / "s.json") as run:
        for frame in range(200):
            run.frame(lost=[2, 3] if frame >= 50 else [3])
        run.end({"frames damaged": 2, "messages refused": 0})
    assert json.loads((tmp_path / "s.json").read_text()) == {
        "version": 1, "detector": "best", "frames": 200, "air_time_s": 2.4, "readings": 250,
        "sent": 600, "delivery": 250 / 600, "tags_heard": 2, "tags_silent": 1, "tags_overdue": 2,
        "overdue": [2, 3], "losses": {"packets lost": 350, "frames damaged": 2},
    }  # fmt: skip
