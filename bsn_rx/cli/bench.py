"""`bsn bench`."""

import logging
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from bsn_rx.model.errors import InputError

_NAMES = (
    "front-end, cell, rc-tags, dongle, sleepy, sleepers, network, latency, planning, live, "
    "solvers, scaling, threads, kernels, browser or start-up"
)


def bench(
    parts: Annotated[
        list[str] | None, typer.Argument(metavar="[PART]...", help=f"{_NAMES}; by default all.")
    ] = None,
) -> None:
    """Measure speed and memory, each beside its baseline.

    It takes about 20 minutes and 4 GB of temporary files. Keep the machine otherwise idle.
    """
    from bsn_rx.lab.bench.parts import PARTS

    for name in parts or ():
        if name not in PARTS:
            raise InputError(f"there is no benchmark {name!r}: name {_NAMES}")
    logging.getLogger("bsn_rx").setLevel(logging.WARNING)
    print("| What | Measured | Baseline | Ratio |\n|---|---|---|---|")
    for name in parts or PARTS:
        with tempfile.TemporaryDirectory(prefix="bsn-bench-") as folder:
            for row in PARTS[name](Path(folder)):
                print(f"| {' | '.join(row)} |", flush=True)
