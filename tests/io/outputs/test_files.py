import json
import os
import resource
from contextlib import contextmanager
from pathlib import Path

import pytest

from bsn_rx.model.errors import BsnError, InputError


@pytest.mark.parametrize("flag", ["readings", "allocation", "statistics"])
@pytest.mark.parametrize("place", ["missing/out", "."])
def test_an_unwritable_output_is_refused_before_the_run(outputs, tmp_path, flag, place):
    with pytest.raises(InputError, match="cannot write"), outputs(**{flag: tmp_path / place}):
        pytest.fail("the run started")


@pytest.mark.parametrize("flag", ["readings", "allocation", "state"])
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_not_overwritten_under_another_name(outputs, tmp_path, flag, link):
    source, alias = tmp_path / "site.toml", tmp_path / "alias"
    source.write_text("precious")
    link(source, alias)
    with (
        pytest.raises(InputError, match=rf"--{flag}.*overwrite .*site\.toml"),
        outputs(inputs=[source], **{flag: alias}),
    ):
        pass
    assert source.read_text() == "precious"


def test_two_outputs_cannot_share_a_file_that_does_not_exist_yet(outputs, tmp_path):
    (tmp_path / "sub").mkdir()
    with (
        pytest.raises(InputError, match=r"--allocation.*--readings"),
        outputs(readings=tmp_path / "out", allocation=tmp_path / "sub/../out"),
    ):
        pass
    assert not (tmp_path / "out").exists()


def test_stdout_takes_one_output_and_the_null_device_any_number(outputs, capfd):
    with pytest.raises(InputError, match="standard output"), outputs(allocation=Path("-")):
        pass
    null = Path(os.devnull)
    with outputs(readings=null, statistics=null, allocation=Path("-")) as run:
        run.frame()
        run.end()
    assert capfd.readouterr().out == "tag,subchannel\n1,1\n2,2\n3,3\n"


def test_what_a_driver_prints_stays_out_of_the_readings(outputs, capfd):
    with outputs() as run:
        os.write(1, b"driver loaded\n")
        run.frame(tags=1)
    os.write(1, b"afterwards\n")
    out, err = capfd.readouterr()
    record, rest = out.splitlines()
    assert (json.loads(record)["tag"], rest, err) == (1, "afterwards", "driver loaded\n")


def test_a_refused_run_leaves_old_outputs_and_makes_no_new_ones(outputs, tmp_path):
    old = tmp_path / "old.jsonl"
    old.write_text("yesterday\n")
    with pytest.raises(InputError), outputs(readings=old, allocation=tmp_path / "new.csv"):
        raise InputError("a bad recording")
    assert old.read_text() == "yesterday\n"
    assert list(tmp_path.iterdir()) == [old]


def test_a_run_without_frames_replaces_old_readings(outputs, tmp_path):
    old = tmp_path / "old.jsonl"
    old.write_text("yesterday\n")
    with outputs(readings=old) as run:
        run.end()
    assert old.read_text() == ""


@contextmanager
def file_size_limit(size):
    """The kernel then cuts a write short and fails the next, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_leaves_whole_records_and_the_other_outputs(outputs, tmp_path, caplog):
    readings, allocation = tmp_path / "r.jsonl", tmp_path / "a.csv"
    with (
        pytest.raises(BsnError, match=r"could not write all of .*r\.jsonl"),
        outputs(readings=readings, allocation=allocation) as run,
    ):
        with file_size_limit(2000):
            while not run.stop.is_set():
                run.frame()
        run.end()
    lines = readings.read_text().splitlines(keepends=True)
    assert len(lines) == run.readings - 3 > 0
    assert all(line.endswith("\n") and json.loads(line) for line in lines)
    assert f"readings not written to {readings}: 3" in caplog.text
    assert allocation.read_text().startswith("tag,subchannel\n1,1\n")


def test_a_closed_pipe_stops_the_run_without_an_error(outputs):
    reader, writer = os.pipe()
    with outputs(readings=Path(f"/dev/fd/{writer}")) as run:
        run.frame()
        assert not run.stop.is_set()
        os.close(reader)
        run.frame()
        assert run.stop.is_set()
        run.end()
    os.close(writer)


@pytest.mark.parametrize(
    ("flags", "from_a_file", "at_once"),
    [({}, True, False), ({}, False, True), ({"realtime": True}, True, True)],
)
def test_lines_are_gathered_only_where_nobody_waits_for_them(
    outputs, site, tmp_path, monkeypatch, flags, from_a_file, at_once
):
    monkeypatch.setattr("bsn_rx.io.outputs.readings.GATHER_S", 3600)
    path = tmp_path / "readings.jsonl"
    with outputs(site(2), readings=path, **flags) as run:
        for observer in run.observers if from_a_file else ():
            observer.on_progress(0.1)
        run.frame()
        assert len(path.read_text().splitlines()) == 2 * at_once
    assert len(path.read_text().splitlines()) == 2  # though the run never reached its end
