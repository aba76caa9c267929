"""Three cores that steer onto one another and an estimator, each in a process of its own."""

import csv
import re
import signal

import pytest

from tests.radio.conftest import JAMMER

TAGS = 2


@pytest.mark.timeout(600)
def test_a_core_and_then_the_estimator_die_and_come_back(bench, bsn, tmp_path):
    simulation = {"oscillator_ppm": [0, 0.5, -0.5], "interferers": [JAMMER | {"frequency_hz": 7e3}]}
    cores = [{"radio": {"lo_offset_hz": 5e3}}] * 3
    bench.build(cores, tags=TAGS, simulation=simulation, network={"keys": "keys"})
    bsn("keys", bench.file)
    estimator = "--estimator", "--state", tmp_path / "state.db"
    cores = {3: bench.run("--core", 3)}
    first = bench.run(*estimator)
    cores |= {core: bench.run("--core", core) for core in (2, 1)}
    first.until(lambda: "confirmed" in first.log)
    first.await_frames(10, tags=3 * TAGS)

    cores[1].end(signal.SIGKILL, status=-signal.SIGKILL)
    first.until(lambda: "core 1 has stopped reporting" in first.log)
    first.await_frames(10, tags=2 * TAGS)
    cores[1] = bench.run("--core", 1)
    cores[1].until(lambda: re.search("following|leading", cores[1].log))
    first.await_frames(10, tags=3 * TAGS)
    after_restart = first.log.partition("core 1 has restarted")[2]
    assert int(re.search(r"core 1 is reporting; frames missed: (\d+)", after_restart)[1]) >= 10

    first.end(signal.SIGKILL, status=-signal.SIGKILL)
    second = bench.run(*estimator, "--allocation", tmp_path / "allocation.csv")
    second.await_frames(20, tags=3 * TAGS)
    for process in (second, *cores.values()):
        process.child.terminate()
    for process in (second, *cores.values()):
        process.end(by=None)

    bench.check(first.readings + second.readings)
    assert second.loss("frames that did not reach the estimator") > 0
    assert "first allocation" not in second.log
    with (tmp_path / "allocation.csv").open() as file:
        resumed = {int(row["tag"]): int(row["subchannel"]) for row in csv.DictReader(file)}
    assert resumed == bench.subchannels() != {tag.id: tag.subchannel for tag in bench.site.tags}
