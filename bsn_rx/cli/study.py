"""`bsn study`: the measurements behind the figures in the docs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bsn_rx.model.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

study = typer.Typer(
    help="Repeat a measurement of the docs in the simulator, and print its table.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _in_a_folder(path: Path) -> Path:
    """Checked first, as a study takes minutes."""
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"cannot write --plot {path}: name a file in a folder that exists")
    return path


Layouts = Annotated[int, typer.Option(min=1, metavar="N", help="Random layouts for each figure.")]
Frames = Annotated[int, typer.Option(min=1, metavar="N", help="Frames scored on each layout.")]
Plot = Annotated[
    Path, typer.Option(metavar="FILE", callback=_in_a_folder, help="The PNG to write.")
]
Dask = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, not local processes."),
]


@contextmanager
def _workers(dask: str | None) -> Iterator["Executor"]:
    from bsn_rx.lab.paper.executors import dask_cluster, local_processes

    with dask_cluster(dask) if dask else local_processes() as executor:
        yield executor


@study.command()
def delivery(
    layouts: Layouts = 5, frames: Frames = 20, plot: Plot = Path("delivery.png"), dask: Dask = None
) -> None:
    """Delivery against tags per core, for each detector."""
    from bsn_rx.lab.studies.delivery import main

    with _workers(dask) as executor:
        main(layouts, frames, plot, executor)


@study.command()
def clocks(
    layouts: Layouts = 5, frames: Frames = 40, plot: Plot = Path("clocks.png"), dask: Dask = None
) -> None:
    """Delivery against the error of the tags' clocks."""
    from bsn_rx.lab.studies.own_clocks import against_clock

    with _workers(dask) as executor:
        against_clock(layouts, frames, plot, executor)


@study.command()
def load(
    layouts: Layouts = 2, frames: Frames = 40, plot: Plot = Path("load.png"), dask: Dask = None
) -> None:
    """Delivery of sleeping tags against offered load."""
    from bsn_rx.lab.studies.own_clocks import against_load

    with _workers(dask) as executor:
        against_load(layouts, frames, plot, executor)


@study.command("range")
def reach(layouts: Layouts = 2, frames: Frames = 20, dask: Dask = None) -> None:
    """Range against isolation and symbol period."""
    from bsn_rx.lab.studies.reach import main

    with _workers(dask) as executor:
        main(layouts, frames, executor)


@study.command()
def steering(layouts: Layouts = 5, frames: Frames = 200, dask: Dask = None) -> None:
    """Three cores 1 ppm apart, with and without steering."""
    from bsn_rx.lab.studies.steering import main

    with _workers(dask) as executor:
        main(layouts, frames, executor)


@study.command()
def allocation(
    parts: Annotated[
        list[str] | None,
        typer.Argument(help="Any of network, coloured, interferer, steady and commands."),
    ] = None,
    layouts: Layouts = 5,
    frames: Frames = 600,
    dask: Dask = None,
) -> None:
    """The policies compared, and recovery from disturbances."""
    from bsn_rx.lab.studies.allocation import main

    with _workers(dask) as executor:
        main(parts or [], layouts, frames, executor)


@study.command()
def losses(layouts: Layouts = 2, frames: Frames = 48) -> None:
    """Fit the coefficients of the controller's loss model."""
    from bsn_rx.lab.studies.loss_fit import main

    main(layouts, frames)
