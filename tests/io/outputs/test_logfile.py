"""`--readings` through restarts and log rotation."""

import json
import os
import shutil

import pytest


def frames(path):
    """The frame of each record, which also shows that a CSV file has its header just once."""
    lines = path.read_text().splitlines()
    if ".csv" not in path.suffixes:
        return [json.loads(line)["frame"] for line in lines]
    column = lines[0].split(",").index("frame")
    return [int(line.split(",")[column]) for line in lines[1:]]


def play(outputs, count, **flags):
    with outputs(**flags) as run:
        for _ in range(count):
            run.frame(tags=1)
        run.end()


@pytest.mark.parametrize("name", ["r.jsonl", "r.csv"])
def test_a_resumed_or_live_run_appends_and_any_other_replaces(outputs, tmp_path, name):
    path, state = tmp_path / name, tmp_path / "state"
    path.write_text("an earlier experiment\n")
    play(outputs, 3, readings=path, state=state)
    state.write_bytes(b"as that run left it")
    play(outputs, 2, readings=path, state=state)
    play(outputs, 0, readings=path, live=True)
    play(outputs, 1, readings=path, live=True)
    assert frames(path) == [0, 1, 2, 0, 1, 0]
    play(outputs, 1, readings=path)
    assert frames(path) == [0]


def copy_and_truncate(path, old):
    shutil.copy(path, old)
    os.truncate(path, 0)


def rename_and_create(path, old):
    path.rename(old)
    path.touch()


@pytest.mark.parametrize("name", ["r.jsonl", "r.csv"])
@pytest.mark.parametrize("rotate", [copy_and_truncate, rename_and_create, os.rename])
def test_rotation_leaves_two_whole_files(outputs, tmp_path, name, rotate):
    path, old = tmp_path / name, tmp_path / f"{name}.1"
    with outputs(readings=path) as run:
        run.frame(tags=1)
        run.frame(tags=1)
        rotate(path, old)
        run.frame(tags=1)
        run.end()
    assert (frames(old), frames(path)) == ([0, 1], [2])


def test_redirected_stdout_has_one_header_and_no_hole(outputs, tmp_path):
    path, stdout = tmp_path / "r.csv", os.dup(1)
    try:
        for mode in "wa":
            with path.open(mode) as file:
                os.dup2(file.fileno(), 1)
            with outputs(readings_format="csv") as run:
                run.frame(tags=1)
                if mode == "w":
                    os.truncate(path, 0)
                run.frame(tags=1)
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)
    assert frames(path) == [1, 0, 1]


def test_half_a_line_does_not_spoil_the_next_record(outputs, tmp_path):
    path = tmp_path / "r.jsonl"
    path.write_text('{"version":1,"ta')
    play(outputs, 1, readings=path, live=True)
    torn, whole = path.read_text().splitlines()
    assert (torn, json.loads(whole)["tag"]) == ('{"version":1,"ta', 1)


def test_a_file_with_other_columns_is_moved_aside(outputs, site, tmp_path, caplog):
    path = tmp_path / "r.csv"
    (tmp_path / "r.old1.csv").write_text("older still")
    play(outputs, 2, readings=path)
    play(outputs, 1, site=site(payload=[{"name": "t", "type": "int8"}]), readings=path, live=True)
    assert (frames(tmp_path / "r.old2.csv"), frames(path)) == ([0, 1], [0])
    assert "values.t" in path.read_text() and "r.old2.csv" in caplog.text
    assert (tmp_path / "r.old1.csv").read_text() == "older still"
