"""Entry point: lists the commands and turns errors into exit statuses."""

import gc
import logging
import os
import sys
from typing import Annotated

import typer

from bsn_rx import __version__
from bsn_rx.cli.allocate import allocate
from bsn_rx.cli.bench import bench
from bsn_rx.cli.doctor import doctor
from bsn_rx.cli.init import init
from bsn_rx.cli.inspect import inspect
from bsn_rx.cli.keys import keys
from bsn_rx.cli.paper import paper
from bsn_rx.cli.replay import replay
from bsn_rx.cli.run import run
from bsn_rx.cli.simulate import simulate
from bsn_rx.cli.soak import soak
from bsn_rx.cli.study import study
from bsn_rx.cli.tag import tag
from bsn_rx.model.errors import BsnError, InputError

_COLLECT_EVERY = 30_000

app = typer.Typer(
    help="Read multi-cell backscatter sensor networks from radios, recordings or a simulator.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help keeps `bsn --help` from importing rich.
    rich_markup_mode=None,
)
app.command()(simulate)
app.command()(replay)
app.command()(run)
app.command()(keys)
app.command()(doctor)
app.command()(inspect)
app.command()(init)
app.add_typer(tag, name="tag")
app.command()(allocate)
app.command()(paper)
app.add_typer(study, name="study")
app.command()(bench)
app.command()(soak)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bsn-rx {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


class _Stderr(logging.Handler):
    """Looks up stderr for each line, so that a live display can redirect it."""

    def emit(self, record: logging.LogRecord) -> None:
        if sys.stderr is None:  # closed from the start, as by `2>&-`
            return
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        try:
            sys.stderr.write(prefix + record.getMessage() + "\n")
        except OSError:
            # Nobody is reading any more, but the run still has files to finish.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def main() -> None:
    # The matrices here are small: BLAS threads would only take cores from the front ends.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # GNU Radio logs to stdout, where the readings go.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    # By default the collector walks the libraries' objects over and over, a tenth of start-up.
    gc.set_threshold(_COLLECT_EVERY)
    log = logging.getLogger("bsn_rx")
    log.addHandler(_Stderr())
    log.setLevel(logging.INFO)
    try:
        app(prog_name="bsn")
    except (BsnError, OSError) as error:
        log.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        # Spares the collection at exit a walk over all the libraries' objects.
        gc.freeze()
