"""The parts of `bsn bench`. Each yields rows: what, our figure, its baseline, and their ratio."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from bsn_rx.lab.bench.browser import bench_browser
from bsn_rx.lab.bench.commands import (
    Replayed,
    replay_arguments,
    replay_once,
    time_python,
    time_replay,
)
from bsn_rx.lab.bench.kernels import bench_kernels
from bsn_rx.lab.bench.material import Material, dongle_cell, rc_cell
from bsn_rx.lab.bench.scaling import estimator_costs, thread_costs
from bsn_rx.lab.bench.sleepers import bench_sleepers, sleepy_cell
from bsn_rx.lab.paper.solvers import bench_solvers
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.frontends import gnuradio_problem

Row = tuple[str, str, str, str]
_FRONT_END_ROUNDS = 5
_LARGER_SITES = 19, 61


def _front_end(folder: Path) -> Iterator[Row]:
    what = "Front end, file to ZeroMQ"
    if problem := gnuradio_problem():
        yield what, "not measured", problem, ""
        return
    from bsn_rx.lab.bench.frontend import as_floats, our_rate, stock_rate

    material = Material(folder, cores=1)
    material.lengthen(8)
    files = {"16-bit": material.files[0], "float": as_floats(material)}
    # They take turns, so a busy spell touches all alike.
    rounds = [
        [stock_rate(material, folder), *(our_rate(material, path) for path in files.values())]
        for _ in range(_FRONT_END_ROUNDS)
    ]
    stock, *best = map(max, zip(*rounds, strict=True))
    for kind, ours in zip(files, best, strict=True):
        figures = f"{ours / 1e6:.0f} MS/s per antenna", f"stock blocks {stock / 1e6:.1f} MS/s"
        yield f"Front end, {kind} file to ZeroMQ", *figures, f"{ours / stock:.1f}× faster"


def _replay_twice(material: Material, times: int) -> tuple[Replayed, Replayed]:
    replay_once(material)  # compiles the kernels, if nothing has yet
    short = time_replay(material)
    material.lengthen(times)
    return short, time_replay(material)


def _real_time(name: str, short: Replayed, long: Replayed) -> Iterator[Row]:
    took, air = f"{long.wall_s:.1f} s", f"{long.air_time_s:.1f} s of air"
    speed = f"{long.air_time_s / long.wall_s:.1f}× real time"
    yield f"{name}, file to readings", f"{took}, {long.delivered:.2%} delivered", air, speed
    wall_s, air_s = long.wall_s - short.wall_s, long.air_time_s - short.air_time_s
    speed = f"{air_s / wall_s:.1f}× real time"
    yield f"{name}, less start-up", f"{wall_s:.1f} s", f"{air_s:.1f} s of air", speed


def _cell(name: str, site: Callable[[], Site] | None, folder: Path) -> Iterator[Row]:
    short, long = _replay_twice(Material(folder, site=site() if site else None), times=10)
    yield from _real_time(name, short, long)
    slower, larger = long.wall_s / short.wall_s, long.peak_mb / short.peak_mb
    yield (
        f"{name}, 10 times as long",
        f"{long.wall_s:.1f} s in {long.peak_mb:.0f} MB",
        f"{short.wall_s:.1f} s in {short.peak_mb:.0f} MB",
        f"{slower:.1f}× the time, {larger:.2f}× the memory",
    )


def _network(folder: Path) -> Iterator[Row]:
    yield from _real_time("7 cores, 140 tags", *_replay_twice(Material(folder, cores=7), times=3))


def _latency(folder: Path) -> Iterator[Row]:
    what = "Live, frame's end to reading"
    if problem := gnuradio_problem():
        yield what, "not measured", problem, ""
        return
    from bsn_rx.lab.bench.latency import bench_latency

    delay = bench_latency()
    figures = f"{_ms(delay.percentile_99_s)} at 99%", f"median {_ms(delay.median_s)}"
    yield what, *figures, f"{delay.percentile_99_s / delay.median_s:.1f}× the median"


def _planning(folder: Path) -> Iterator[Row]:
    if problem := gnuradio_problem():
        yield "Live, while tags are planned", "not measured", problem, ""
        return
    from bsn_rx.lab.bench.planning import bench_planning

    yield from bench_planning(folder)


def _live(folder: Path) -> Iterator[Row]:
    what = "Live for 60 s, 4 antennas at 1 MS/s, transmitting"
    if problem := gnuradio_problem():
        yield what, "not measured", problem, ""
        return
    from bsn_rx.lab.bench.live import bench_live

    run = bench_live()
    lost = "; ".join(f"{cause}: {count}" for cause, count in run.losses.items())
    figures = f"{lost or 'no overflow or drop'}, {run.delivered:.1%} delivered", "real time"
    yield what, *figures, f"{run.load:.0%} of a processor"


def _solvers(folder: Path) -> Iterator[Row]:
    bench = bench_solvers()
    for table, times in ("measured table", bench.measured), ("tags agree", bench.agreeing):
        highs_s = min(times.highs_s, times.highs_per_core_s)
        baseline = f"HiGHS {_ms(highs_s)}, Hungarian {_ms(times.hungarian_s)}"
        for stop, ours_s in ("", times.max_sum_s), (", paper's stop", times.max_sum_to_nmae_s):
            yield f"Max-Sum, {table}{stop}", _ms(ours_s), baseline, f"{highs_s / ours_s:.1f}× HiGHS"
    first = bench.growth[0]
    for size in bench.growth:
        per_tag = size.max_sum_s / size.tags / (first.max_sum_s / first.tags)
        figures = _ms(size.max_sum_s), f"Hungarian {_ms(size.hungarian_s)}"
        yield f"Max-Sum, {size.tags:,} tags", *figures, f"{per_tag:.2f}× the time per tag"


def _scaling(folder: Path) -> Iterator[Row]:
    for exponent in 2.1, 4.0:
        base, *larger = estimator_costs((7, *_LARGER_SITES), exponent)
        for cores, cost in zip(_LARGER_SITES, larger, strict=True):
            yield (
                f"Estimator per core and frame, {cores} cores, exponent {exponent:g}",
                f"{_ms(cost.per_core_s)}, {cost.delivered:.1%} delivered",
                f"7 cores {_ms(base.per_core_s)}, {base.delivered:.1%}",
                f"{cost.per_core_s / base.per_core_s:.2f}× the time",
            )


def _threads(folder: Path) -> Iterator[Row]:
    for cores in 7, _LARGER_SITES[-1]:
        one, two = thread_costs(cores, 2)
        yield (
            f"Estimator per core and frame, {cores} cores, 2 threads",
            f"{_ms(two.per_core_s)}, {two.delivered:.1%} delivered",
            f"1 thread {_ms(one.per_core_s)}, {one.delivered:.1%}",
            f"{one.per_core_s / two.per_core_s:.2f}× faster",
        )


def _start_up(folder: Path) -> Iterator[Row]:
    material = Material(folder)
    # Its first eight frames, which take a few milliseconds to decode.
    os.truncate(material.files[0], material.files[0].stat().st_size * 8 // material.frames)
    imports = "import numpy, numba" + ", gnuradio.gr" * (not gnuradio_problem())
    for what, ours, baseline, code in (
        ("bsn --help", ["-m", "bsn_rx", "--help"], "bare Python", "pass"),
        ("bsn replay of 8 frames", replay_arguments(material), imports, imports),
    ):
        ours_s, base_s = time_python(ours, ["-c", code])
        yield what, _ms(ours_s), f"{baseline} {_ms(base_s)}", f"{ours_s / base_s:.1f}× the time"


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:.{0 if seconds >= 0.01 else 2}f} ms"


PARTS: dict[str, Callable[[Path], Iterator[Row]]] = {
    "front-end": _front_end,
    "cell": partial(_cell, "One cell", None),
    "rc-tags": partial(_cell, "One cell of RC tags", rc_cell),
    "dongle": partial(_cell, "One dongle, a plain carrier", dongle_cell),
    "sleepy": partial(_cell, "One cell of 2,000 sleeping tags", sleepy_cell),
    "sleepers": bench_sleepers,
    "network": _network,
    "latency": _latency,
    "planning": _planning,
    "live": _live,
    "solvers": _solvers,
    "scaling": _scaling,
    "threads": _threads,
    "kernels": bench_kernels,
    "browser": bench_browser,
    "start-up": _start_up,
}
