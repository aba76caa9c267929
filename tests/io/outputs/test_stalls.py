"""Readers that are slow, or that stop reading."""

import json
import logging
import os
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from bsn_rx.io.outputs import backlog, files
from bsn_rx.model.errors import BsnError


@pytest.fixture
def pipe(monkeypatch):
    monkeypatch.setattr(files, "STALLED_S", 0.1)
    monkeypatch.setattr(backlog, "DRAIN_IDLE_S", 0.2)
    reader, writer = os.pipe()
    with open(reader, "rb") as outlet, open(writer, "wb") as inlet:
        yield outlet, inlet, Path(f"/dev/fd/{writer}")


def records(data):
    assert data.endswith(b"\n")
    return [(record["frame"], record["tag"]) for record in map(json.loads, data.splitlines())]


def test_a_replay_into_a_slow_pipe_loses_nothing(outputs, site, pipe, caplog, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_READINGS", 10)
    (outlet, inlet, path), taken = pipe, []
    reader = threading.Timer(0.6, lambda: taken.append(outlet.read()))
    reader.start()
    with outputs(site(40), readings=path) as run:
        for _ in range(50):
            run.frame()
        run.end()
    inlet.close()
    reader.join()
    assert records(taken[0]) == [(frame, tag) for frame in range(50) for tag in range(1, 41)]
    assert "losses: none" in caplog.text


@pytest.mark.parametrize("live", [False, True])
def test_a_stalled_reader_gets_whole_records_and_the_rest_are_counted(
    outputs, site, pipe, tmp_path, monkeypatch, live
):
    monkeypatch.setattr(backlog, "MOST_READINGS", 1000)
    (outlet, inlet, path), summary = pipe, tmp_path / "s.json"
    with (
        pytest.raises(BsnError, match="stopped taking data"),
        outputs(site(40), live=live, readings=path, summary=summary) as run,
    ):
        if not live:  # which needs no request to get to its end
            threading.Timer(0.3, run.stop.set).start()
        for _ in range(100):
            run.frame()
        run.end()
    inlet.close()
    losses = json.loads(summary.read_text())["losses"]
    assert len(records(outlet.read())) + sum(losses.values()) == 4000
    assert ("readings dropped from the --readings queue" in losses) == live


def test_a_live_run_keeps_readings_for_a_reader_that_comes_back(outputs, site, pipe, monkeypatch):
    monkeypatch.setattr(backlog, "DRAIN_IDLE_S", 30)
    (outlet, inlet, path), taken = pipe, []
    reader = threading.Thread(target=lambda: taken.append(outlet.read()))
    with outputs(site(40), live=True, readings=path) as run:
        for _ in range(50):
            run.frame()
        time.sleep(3 * files.STALLED_S)
        reader.start()
        run.end()
    inlet.close()
    reader.join()
    assert len(records(taken[0])) == 2000


def test_a_stalled_log_does_not_hold_up_a_live_run(outputs, pipe, tmp_path, monkeypatch):
    log, (_, inlet, path) = logging.getLogger("bsn_rx"), pipe
    filler = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    with suppress(BlockingIOError):
        while os.write(filler, b"\n" * 4096):
            pass
    os.close(filler)
    stderr = os.dup(2)
    with open(2, "w", closefd=False) as stream:
        monkeypatch.setattr(log, "handlers", [logging.StreamHandler(stream)])
        os.dup2(inlet.fileno(), 2)
        try:
            with outputs(live=True, readings=tmp_path / "r", summary=tmp_path / "s") as run:
                log.info("one")
                log.info("two")
                run.end()
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
    assert json.loads((tmp_path / "s").read_text())["losses"] == {"log lines dropped": 2}


def test_the_wait_for_a_named_pipes_reader_can_be_stopped(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with pytest.raises(BsnError, match="before anything opened"):
        files.OutputFile(tmp_path / "fifo", iter([False, True]).__next__)
