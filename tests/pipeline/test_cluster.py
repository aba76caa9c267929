import json
import os
import signal
from contextlib import closing

import numpy as np
import pytest
from distributed import Client, LocalCluster

from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.io.recordings.writer import SigmfWriter
from bsn_rx.lab.sim.air import Air
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline import stretches
from bsn_rx.pipeline.replay import replay
from tests.own_clocks import Reports, cells, link_with

RATE_HZ = 300e3
NARROW = {"subcarriers": (8, 10, 12, 14)}


def record(folder, site, frames):
    """The second core starts 5.3 frames late, and the first loses samples half way."""
    slots = [slot.samples for slot in Air(site).slots(frames)]
    for index, core in enumerate(site.cores):
        samples = np.concatenate([slot[index] for slot in slots])[19_000 * index :]
        with closing(SigmfWriter(folder / f"core{core.id}", RATE_HZ, core.antennas, 868e6)) as out:
            half = len(samples) // 2
            out.write(Chunk(samples[:half]))
            out.write(Chunk(samples[half + 900 * (not index) :], 900 * (not index)))
    (folder / "site.toml").write_text(dump_site(site))
    return open_for_site(site, [str(folder / f"core{core.id}.sigmf-meta") for core in site.cores])


def packets(readings):
    return [(each.tag, each.seq, each.payload) for each in readings]


@pytest.fixture(scope="module")
def cluster():
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        yield local


def test_two_workers_give_the_packets_of_one_process_although_one_is_killed(
    tmp_path, cluster, monkeypatch
):
    site = cells(2, 6, link_with(clock_ppm=50, **NARROW), antennas=2, sample_rate_hz=RATE_HZ)
    recordings, alone = record(tmp_path, site, 200), Reports()
    one = replay(site, recordings, [alone], flowgraphs=False)
    with Client(cluster, set_as_default=False) as client:
        victim = min(client.run(os.getpid).values())

    class Killer(Reports):
        def on_frame(self, report):
            if not self:
                os.kill(victim, signal.SIGKILL)
            super().on_frame(report)

    monkeypatch.setattr(stretches, "_LONGEST_SLOTS", 40)
    spread = Killer()
    two = replay(site, recordings, [spread], workers=cluster.scheduler_address)
    wanted, got = packets(alone.readings), packets(spread.readings)
    assert len(wanted) > 2300
    assert abs(len(got) - len(wanted)) <= 2 and len(set(got) ^ set(wanted)) <= 2
    assert [report.frame for report in spread] == [report.frame for report in alone]
    np.testing.assert_allclose(
        *([each.time_s for each in run] for run in (spread, alone)), atol=1e-4
    )
    assert np.array_equal(two.statistics.counts, one.statistics.counts)
    assert two.losses["breaks in the samples"] == one.losses["breaks in the samples"] == 1


def test_free_packets_at_the_seams_appear_once(tmp_path, cluster, monkeypatch):
    link = link_with(timing="free", interval_s=0.05, **NARROW)
    site = cells(1, 6, link, antennas=2, sample_rate_hz=RATE_HZ)
    recordings, alone, spread = record(tmp_path, site, 60), Reports(), Reports()
    replay(site, recordings, [alone], flowgraphs=False)
    monkeypatch.setattr(stretches, "_LONGEST_SLOTS", 10)
    replay(site, recordings, [spread], workers=cluster.scheduler_address)
    assert len(alone.readings) > 60
    assert sorted(packets(spread.readings)) == sorted(packets(alone.readings))


def test_the_flag_starts_local_workers_and_refuses_nonsense(tmp_path, bsn):
    site = cells(1, 3, link_with(clock_ppm=50, **NARROW), antennas=2, sample_rate_hz=RATE_HZ)
    record(tmp_path, site, 9)
    command = "replay", tmp_path / "site.toml", tmp_path / "core1.sigmf-meta", "--workers"
    assert {json.loads(line)["tag"] for line in bsn(*command, 1).stdout.splitlines()} == {1, 2, 3}
    assert "--workers or --threads" in bsn(*command, 1, "--threads", 2, status=2).stderr
    assert "a number from 1" in bsn(*command, 0, status=2).stderr
    assert "not a Dask scheduler's address" in bsn(*command, "carrier://x:1", status=2).stderr
