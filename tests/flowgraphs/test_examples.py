"""The examples as grcc compiles them. grcc passes blocks that cannot be imported, so they run."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.flowgraphs.conftest import FLOWGRAPHS, FRAMES
from tests.radio.conftest import bench, soapy_environment  # noqa: F401


def run(program, *arguments, status=0, **options):
    command = [sys.executable, program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def whole_lines(path):
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines()]


def first_readings(program, readings, *arguments, environment=os.environ, **options):
    """Stops the program as Companion does, once it has given some."""
    command = [sys.executable, program, "--readings", readings, *arguments]
    environment = environment | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": readings.parent}
    child = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment, **options)
    try:
        while len(whole_lines(readings)) < 20:
            assert child.poll() is None, child.stderr.read()
            time.sleep(0.1)
        child.send_signal(signal.SIGTERM)
        _, log = child.communicate(timeout=60)
    finally:
        child.kill()
    assert child.returncode == 0 and "Traceback" not in log, log
    return whole_lines(readings)


def test_every_example_compiles_and_names_no_absolute_path(compiled):
    examples = list(FLOWGRAPHS.glob("*.grc"))
    assert len(examples) == 6
    for example in examples:
        program = (compiled / f"bsn_{example.stem}.py").read_text()
        compile(program, example.name, "exec")
        assert "'/" not in program


def test_simulation_gives_the_commands_readings(compiled, recorded):
    arguments = "--site", "one.toml", "--frames", FRAMES, "--seed", 3
    done = run(compiled / "bsn_simulation.py", *arguments, cwd=recorded)
    assert done.stdout == (recorded / "readings.jsonl").read_text()
    assert done.stdout.count("\n") == 6 * FRAMES


def test_replay_gives_the_commands_readings(compiled, recorded, bsn):
    done = run(compiled / "bsn_replay.py", cwd=recorded)
    assert done.stdout == bsn("replay", "iq/site.toml", "iq/core1.sigmf-meta", cwd=recorded).stdout
    assert done.stdout.count("\n") == 6 * FRAMES


@pytest.mark.parametrize("link", [{}, {"timing": "free", "clock_ppm": 1e4, "interval_s": 0.4}])
def test_a_live_core_reads_tags_and_ends_dark(compiled, bench, tmp_path, link):  # noqa: F811
    bench.build(link=link)
    program, output = compiled / "bsn_live_core.py", tmp_path / "readings.jsonl"
    bench.check(
        first_readings(program, output, "--site", bench.file, environment=bench.environment)
    )
    amplitude = np.abs(bench.ether.transmitted[1])
    assert amplitude.max() > 0.5 and not amplitude[-100:].any()


def test_the_views_run_and_stop(compiled, tmp_path):
    program, output = compiled / "bsn_simulation_gui.py", tmp_path / "readings.jsonl"
    readings = first_readings(program, output, cwd=FLOWGRAPHS)
    assert len({reading["tag"] for reading in readings}) > 10


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--site", "missing.toml"), "missing.toml"),
        (("--readings", "iq/core1.sigmf-data"), "overwrite"),
    ],
)
def test_a_mistake_ends_in_one_line_and_status_2(compiled, recorded, arguments, named):
    size = (recorded / "iq/core1.sigmf-data").stat().st_size
    done = run(compiled / "bsn_replay.py", *arguments, status=2, cwd=recorded)
    assert named in done.stderr and done.stderr.count("\n") == 1
    assert (recorded / "iq/core1.sigmf-data").stat().st_size == size
