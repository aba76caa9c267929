"""`bsn paper`: the paper's study, and how its claims fare."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the figures, CSV files and claims.")
    ] = Path("paper-results"),
    frames: Annotated[
        int,
        # Fewer could leave a tag unmeasured on some subchannel.
        typer.Option(min=200, max=1_000_000, help="Frames of the measurement phase (J)."),
    ] = 10_000,
    layouts: Annotated[int, typer.Option(min=1, max=100, help="Placements of the tags.")] = 5,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the first layout.")] = 0,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, not local processes."),
    ] = None,
) -> None:
    """Repeat the paper's study and compare each claim with the result."""
    from bsn_rx.lab.paper.claims import CLAIM_POWER_DBM, judge
    from bsn_rx.lab.paper.executors import dask_cluster, local_processes
    from bsn_rx.lab.paper.figures import write_figures
    from bsn_rx.lab.paper.solvers import time_solvers
    from bsn_rx.lab.paper.study import run_study
    from bsn_rx.lab.paper.tables import claims_markdown, write_tables

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder --out {out}: {error.strerror}") from None
    if not os.access(out, os.W_OK):
        raise InputError(f"cannot write in --out {out}: choose another folder")

    with _progress() as progress:
        with dask_cluster(dask) if dask else local_processes() as executor:
            points = run_study(executor, range(seed, seed + layouts), frames, progress)
        # Timed here, once the workers have left the processor alone.
        timed = [point for point in points if point.power_dbm == CLAIM_POWER_DBM]
        times = {}
        for done, point in enumerate(timed, start=1):
            network = point.scene.network()
            times[point.scene, point.detector] = time_solvers(
                point.table, network.core, network.training
            )
            progress("timing solvers", done, len(timed))

    claims = claims_markdown(judge(points, times))
    (out / "claims.md").write_text(claims, encoding="utf-8")
    write_tables(out, points, times)
    write_figures(out, points, times)
    print(claims, end="", flush=True)
    log.info(
        "Gains are the mean (and range) over layouts at %d dBm. Figures and CSV files are in %s",
        CLAIM_POWER_DBM,
        out,
    )


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal; elsewhere a line for each quarter."""
    if not sys.stderr.isatty():

        def line(stage: str, done: int, total: int) -> None:
            if done and 4 * done % total < 4:
                log.info("%s: %d of %d", stage, done, total)

        yield line
        return

    from rich.console import Console
    from rich.progress import Progress, TaskID

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bars:
        tasks: dict[str, TaskID] = {}

        def bar(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done)

        yield bar
