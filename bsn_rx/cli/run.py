"""`bsn run`."""

import signal
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bsn_rx.cli.options import with_run_options
from bsn_rx.cli.site_argument import SiteFile
from bsn_rx.cli.stopping import stop_on_signals
from bsn_rx.model.errors import InputError
from bsn_rx.model.options import RunOptions

if TYPE_CHECKING:
    from bsn_rx.model.site.model import Core


@with_run_options
def run(
    site_file: SiteFile,
    options: RunOptions,
    core: Annotated[
        list[int] | None,
        typer.Option(metavar="ID", help="Run this core; the rest are elsewhere. May be repeated."),
    ] = None,
    estimator: Annotated[
        bool, typer.Option("--estimator", help="Run the estimator, and only the cores named.")
    ] = False,
    seconds: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Stop after this long.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the site and the IQ as SigMF.")
    ] = None,
) -> None:
    """Run the closed loop on radios. SIGUSR1 asks for a reallocation."""
    stop = stop_on_signals()
    from bsn_rx.io.outputs.open import open_outputs
    from bsn_rx.lab.rehearsal import warm_up
    from bsn_rx.model.site.load import load_site
    from bsn_rx.pipeline.live.estimator import Estimating
    from bsn_rx.pipeline.live.run import run_live
    from bsn_rx.radio.plan import named_cores, plan_site

    site = load_site(site_file)
    plan = plan_site(site)
    cores = named_cores(site, core or []) if core or estimator else site.cores
    estimates = estimator or not core
    if not estimates and options != RunOptions():
        raise InputError(
            "a core alone makes no readings: give the detector and output flags to "
            "`bsn run SITE --estimator`, or add --estimator here"
        )
    recorded = _recorded_paths(record, cores) if record else []
    if recorded and recorded[-1].exists() and load_site(recorded[-1]) != site:
        raise InputError(f"{recorded[-1]} is of another site: give --record another folder")
    with ExitStack() as stack:
        task, requested = None, threading.Event()
        if estimates:
            outputs = open_outputs(site, options, [site_file, *recorded], stop, live=True)
            observers = stack.enter_context(outputs)
            task = Estimating(
                observers, options.detector, options.state, requested, threads=options.threads
            )
        if hasattr(signal, "SIGUSR1"):
            signal.signal(signal.SIGUSR1, lambda *_: requested.set())
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
                signal.signal(signal.SIGHUP, lambda *_: stop.set())
        keys = site.network.keys_folder(site_file)
        run_live(
            plan, cores, task, stop, warm_up=warm_up, seconds=seconds, keys=keys, record=record
        )


def _recorded_paths(folder: Path, cores: tuple["Core", ...]) -> list[Path]:
    from bsn_rx.io.recordings.sigmf import DATA, META

    paths = [folder / f"core{c.id}{suffix}" for c in cores if c.antennas for suffix in (META, DATA)]
    if not paths:
        raise InputError("--record saves IQ, so give it to a process that runs a receiving core")
    for path in paths:
        # Unlike a simulation, a live recording cannot be made again.
        if path.exists():
            raise InputError(f"--record would overwrite {path}: name another folder")
    return [*paths, folder / "site.toml"]
