"""`bsn allocate`: the paper's allocation problem, from a table of SINR."""

import csv
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bsn_rx.model.errors import InputError

if TYPE_CHECKING:
    from allocator import Allocation

log = logging.getLogger(__name__)


def allocate(
    table: Annotated[
        Path,
        typer.Argument(help="CSV: tag,core,training,sinr_0,sinr_1,... (linear), or --statistics."),
    ],
    g: Annotated[
        Literal["linear", "log", "rate"],
        typer.Option("--g", help="Maximise the sum of SINR, of its log, or of log2(1 + SINR)."),
    ] = "linear",
    solver: Annotated[
        Literal["max-sum", "lp", "hungarian", "random"],
        typer.Option(help="All but random give the optimum."),
    ] = "max-sum",
    trace: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Run Max-Sum to the paper's NMAE stop and write its convergence."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For --solver random.")] = 0,
    detector: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose SINR in a --statistics file.  [default: best]"),
    ] = None,
    site: Annotated[
        Path | None,
        typer.Option(
            "--site", metavar="SITE", help="Gives the groups that a --statistics file lacks."
        ),
    ] = None,
) -> None:
    """Assign subchannels from a table of average SINR."""
    import numpy as np

    import allocator
    from bsn_rx.cli.sinr_table import read_sinr_table
    from bsn_rx.model.site.load import load_site

    if trace and solver != "max-sum":
        raise InputError("--trace follows message passing, so it needs --solver max-sum")
    read = read_sinr_table(table, detector, load_site(site) if site else None)
    for given in table, site:
        if trace and given and trace.exists() and given.exists() and trace.samefile(given):
            raise InputError(f"--trace {trace} would overwrite {given}; choose another file")
    problem = read.sinr, read.cores, read.trainings
    try:
        if solver == "max-sum":
            settings = allocator.MaxSum(early_stop=trace is None)
            allocation = allocator.allocate(*problem, g=g, settings=settings)
            if trace:
                _write_trace(trace, allocation)
            _log_outcome(allocation)
            subchannels = allocation.subchannel
        elif solver == "random":
            rng = np.random.default_rng(seed)
            subchannels = allocator.allocate_random(*problem[1:], read.sinr.shape[1], rng)
        else:
            solve = allocator.allocate_lp if solver == "lp" else allocator.allocate_hungarian
            subchannels = solve(*problem, g=g)
    except allocator.TableError as error:
        raise InputError(f"{read.place(error.rows)}: {error.problem}") from None
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["tag", "subchannel"])
    writer.writerows(zip(read.tags, subchannels.tolist(), strict=True))
    sys.stdout.flush()


def _log_outcome(allocation: "Allocation") -> None:
    unsettled = allocation.finished_exactly.sum()
    log.info(
        "tags: %d, objective: %.6g (optimal), Max-Sum iterations: %d",
        len(allocation.subchannel),
        allocation.objective,
        allocation.iterations,
    )
    if unsettled:
        log.info("message passing did not settle for %d of the tags: finished exactly", unsettled)


def _write_trace(path: Path, allocation: "Allocation") -> None:
    try:
        file = path.open("w", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write --trace {path}: {error.strerror}") from None
    with file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["core", "iteration", "nmae", "misplaced_tags"])
        for core, trace in allocation.trace.items():
            for index, nmae in enumerate(trace.nmae):
                writer.writerow([core, index + 1, f"{nmae:.6g}", trace.misplaced[index]])
