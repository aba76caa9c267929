import csv
import dataclasses
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from allocator import MaxSum, Trace, allocate
from bsn_rx.lab.paper import executors
from bsn_rx.lab.paper.claims import judge
from bsn_rx.lab.paper.solvers import SolverTimes, bench_solvers
from bsn_rx.lab.paper.study import run_study
from bsn_rx.model.errors import BsnError, InputError

FRAMES = 200


def small_study(executor):
    return run_study(executor, range(1), FRAMES, lambda *_: None)


@pytest.fixture(scope="module")
def points():
    with ThreadPoolExecutor(1) as executor:
        return small_study(executor)


def test_sums_on_the_table_are_its_optimum_and_its_mean(points):
    network = points[0].scene.network()
    group = network.core * 8 + network.training
    for point in points:
        tables = [point.table[group == label] for label in set(group)]
        best = sum(t[linear_sum_assignment(t, maximize=True)].sum() for t in tables)
        assert point.on_table["max-sum"] == pytest.approx(best)
        assert point.on_table["lp"] == pytest.approx(best)
        assert point.on_table["random"] == pytest.approx(point.table.sum() / 8, rel=0.03)


def test_fresh_frames_do_not_repeat_the_tables_luck(points):
    def gain(sums):
        return np.mean([10 * np.log10(s["max-sum"] / s["random"]) for s in sums])

    assert gain(p.on_fresh_frames for p in points) < gain(p.on_table for p in points) - 0.5
    level = [p.on_fresh_frames["random"] / p.on_table["random"] for p in points]
    assert np.median(level) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("favourable", [True, False])
def test_verdicts_follow_the_results(points, favourable):
    def invented(point):
        best = 5.0 if favourable and point.detector == "zf" else 1.0
        sums = {"max-sum": best, "lp": best, "random": 0.9}
        trace = Trace(np.array([1, 0.1, 1e-3, 1e-4, 1e-6]), np.array([9, 2, 0, 0, 0]))
        if not favourable:
            sums |= {"lp": 1.1, "random": 1.01}
            trace = Trace(np.ones(100), np.ones(100, int))
        return dataclasses.replace(point, on_table=sums, on_fresh_frames=sums, traces=[trace])

    lp_s = 11 if favourable else 9
    times = {(p.scene, p.detector): SolverTimes(140, 1, 1, lp_s, lp_s, 1, 0) for p in points}
    for findings in judge([invented(point) for point in points], times).values():
        assert {finding.holds for finding in findings} == {favourable}


def test_max_sum_does_not_equal_lp_without_its_messages(points, monkeypatch):
    def verdicts(points):
        times = {(p.scene, p.detector): SolverTimes(140, 1, 1, 1, 1, 1, 0) for p in points}
        findings = [each for found in judge(points, times).values() for each in found]
        return {each.holds for each in findings if each.claim == "Max-Sum equals LP"}

    def no_messages(batch, damping):
        return itertools.repeat(np.where(batch.taken, -batch.weights, np.inf))

    def retraced(point):
        found = allocate(point.table, network.core, network.training, settings=traced)
        assert found.objective == pytest.approx(point.on_table["lp"])
        return dataclasses.replace(point, traces=list(found.trace.values()))

    assert verdicts(points) == {True}
    network, traced = points[0].scene.network(), MaxSum(early_stop=False)
    monkeypatch.setattr("allocator._stopping.soft_estimates", no_messages)
    assert verdicts([retraced(point) for point in points]) == {False}


def test_the_command_writes_the_study_from_local_processes(bsn, tmp_path, points):
    done = bsn("paper", "--out", tmp_path, "--frames", FRAMES, "--layouts", 1)
    assert done.stdout == (tmp_path / "claims.md").read_text()
    assert "ZF leads MRC" in done.stdout
    assert "measuring: 2 of 2" in done.stderr
    for name in "sum_sinr", "convergence", "solver_times":
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) > 4
    rows = csv.DictReader((tmp_path / "sum_sinr.csv").read_text().splitlines())
    written = [10 ** (float(row["fresh_frames_db"]) / 10) for row in rows]
    expected = [p.on_fresh_frames[m] for p in points for m in ("max-sum", "lp", "random")]
    assert written == pytest.approx(expected, rel=1e-4)


def test_a_dask_cluster_gives_the_same_study(points, monkeypatch):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, scheduler_port=0, **loopback
    ) as cluster:
        with monkeypatch.context() as hurried, pytest.raises(BsnError, match="no workers"):
            hurried.setattr(executors, "_WORKER_WAIT_S", 0.2)
            with executors.dask_cluster(cluster.scheduler_address):
                pass
        cluster.scale(1)
        with executors.dask_cluster(cluster.scheduler_address) as executor:
            remote = small_study(executor)
    assert [p.on_fresh_frames for p in remote] == [p.on_fresh_frames for p in points]


def test_a_missing_dask_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[dask\] extra"), executors.dask_cluster("unused"):
        pass


def test_the_benchmarks_hard_table_needs_the_exact_finish():
    bench = bench_solvers(sizes=(200,))
    assert bench.agreeing.finished_exactly > 0.5 > bench.measured.finished_exactly
    assert [bench.measured.tags, bench.agreeing.tags, bench.growth[0].tags] == [140, 140, 200]
