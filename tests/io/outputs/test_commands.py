"""The outputs of `bsn simulate`, ended in the ways that real runs end."""

import fcntl
import json
import os
import pty
import resource
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

SITE = """
cores = [{id = 1, antennas = 2}]
tags = [{id = 7, name = "[bold]shed"}, {id = 8}]
payload = [{name = "temperature", type = "int32", scale = 0.01, unit = "C"}]
[link]
carrier_hz = 867.5e6
symbol_s = 1e-4
subcarriers = [4, 5]
training_length = 8
payload_bytes = 4
"""
FOR_EVER = "--frames 1000000 --allocation a.csv"


@pytest.fixture
def simulate(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    processes = []

    def start(flags, **streams):
        command = [sys.executable, "-m", "bsn_rx", "simulate", "site.toml", *flags.split()]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        processes.append(subprocess.Popen(command, cwd=tmp_path, bufsize=0, **streams))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def whole_records(data):
    assert data.endswith(b"\n")
    return [json.loads(line) for line in data.splitlines()]


def allocated_tags(folder):
    return [line.split(",")[0] for line in (folder / "a.csv").read_text().splitlines()[1:]]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_whole_records_and_a_playable_recording(simulate, bsn, tmp_path, number):
    process = simulate(f"{FOR_EVER} --record air")
    first = process.stdout.readline()
    process.send_signal(number)
    rest, log = process.communicate(timeout=120)
    records = whole_records(first + rest)
    assert b"Traceback" not in log and f"{len(records):,} reading".encode() in log
    assert allocated_tags(tmp_path) == ["7", "8"]
    again = bsn("replay", "air/site.toml", "air/core1.sigmf-meta", cwd=tmp_path).stdout
    replayed = whole_records(again.encode())[: len(records)]
    assert [(r["tag"], r["seq"]) for r in replayed] == [(r["tag"], r["seq"]) for r in records]


@pytest.mark.parametrize("stderr", [subprocess.DEVNULL, subprocess.STDOUT])
def test_a_closed_pipe_ends_the_run_with_its_other_outputs(simulate, tmp_path, stderr):
    process = simulate(FOR_EVER, stderr=stderr)
    while not process.stdout.readline().startswith(b"{"):
        assert process.poll() is None
    process.stdout.close()
    assert process.wait(120) == 0
    assert allocated_tags(tmp_path) == ["7", "8"]


def test_a_signal_ends_a_run_whose_records_and_log_nobody_takes(simulate, tmp_path):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 16384)
    process = simulate(FOR_EVER, stdout=writer, stderr=writer)
    while select.select([], [writer], [], 0)[1]:
        assert process.poll() is None
        time.sleep(0.05)
    with open(f"/dev/fd/{writer}", "wb", buffering=0) as filler:
        os.set_blocking(filler.fileno(), False)
        while filler.write(b"\n"):
            pass
    process.terminate()
    assert process.wait(30) == 1
    assert allocated_tags(tmp_path) == ["7", "8"]
    os.close(reader)
    os.close(writer)


def test_a_full_disk_under_redirected_stdout(simulate, tmp_path):
    readings = tmp_path / "r.jsonl"
    readings.write_text('{"earlier": true}\n')
    with readings.open("ab") as file:
        process = simulate(FOR_EVER, stdout=file)
    while readings.stat().st_size < 100:  # let start-up write its caches first
        with suppress(subprocess.TimeoutExpired):
            assert process.wait(0.05) is None
    limit = readings.stat().st_size + 20_011
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    _, log = process.communicate(timeout=120)
    assert process.returncode == 1
    assert b"error: could not write all of standard output" in log and b"Traceback" not in log
    assert whole_records(readings.read_bytes())[0] == {"earlier": True}
    assert allocated_tags(tmp_path) == ["7", "8"]


def test_the_file_on_standard_input_is_not_overwritten(simulate, tmp_path):
    (tmp_path / "iq").write_bytes(b"precious")
    with (tmp_path / "iq").open("rb") as file:
        assert simulate("--readings iq", stdin=file).wait(120) == 2
    assert (tmp_path / "iq").read_bytes() == b"precious"


def test_a_terminal_gets_the_table_and_its_cursor_back(simulate):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    process = simulate("--frames 20", stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # how Linux reports that the other end has closed
        while data := os.read(screen, 1 << 16):
            shown += data
    os.close(screen)
    assert process.wait(120) == 0
    assert b"7 [bold]shed" in shown and b"CFO Hz" in shown and b"100%" in shown
    assert b'"tag"' not in shown and b"--readings FILE" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")
