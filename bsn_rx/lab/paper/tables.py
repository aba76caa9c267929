"""The study as CSV files, and its claims as a Markdown table."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from bsn_rx.lab.paper.claims import BASES, Finding, Times
from bsn_rx.lab.paper.study import Point
from bsn_rx.model.decibels import decibels


def claims_markdown(findings: dict[float, list[Finding]]) -> str:
    rows = [["Claim", "Judged on", *(f"Exponent {nu:g} to other cells" for nu in findings)]]
    for alike in zip(*findings.values(), strict=True):
        results = [f"{'holds' if f.holds else 'differs'}: {f.result}" for f in alike]
        rows.append([alike[0].claim, alike[0].basis, *results])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)


def write_tables(directory: Path, points: list[Point], times: Times) -> None:
    place = ["other_cell_exponent", "layout", "detector"]

    def labels(point: Point) -> tuple[object, ...]:
        return point.scene.other_cell_exponent, point.scene.layout, point.detector, point.power_dbm

    _write(
        directory / "sum_sinr.csv",
        [*place, "power_dbm", "method", "table_db", "fresh_frames_db"],
        (
            (*labels(point), method, *(decibels(sums(point)[method]) for sums in BASES.values()))
            for point in points
            for method in point.on_table
        ),
    )
    _write(
        directory / "convergence.csv",
        [*place, "power_dbm", "core", "iteration", "nmae", "misplaced_tags"],
        (
            (*labels(point), core, index + 1, nmae, trace.misplaced[index])
            for point in points
            for core, trace in enumerate(point.traces, start=1)
            for index, nmae in enumerate(trace.nmae)
        ),
    )
    _write(
        directory / "solver_times.csv",
        [*place, *asdict(next(iter(times.values())))],
        (
            (scene.other_cell_exponent, scene.layout, detector, *asdict(timed).values())
            for (scene, detector), timed in times.items()
        ),
    )


def _write(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{v:.6g}" if isinstance(v, float) else v for v in row] for row in rows)
