"""`bsn init`: a commented site file to start from."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)


def init(
    file: Annotated[Path, typer.Argument(help="A new file, or - for standard output.")] = Path(
        "site.toml"
    ),
    cores: Annotated[int, typer.Option(metavar="N", min=1, help="Readers, one a cell.")] = 1,
    tags: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="In all.  [default: 20 a core]")
    ] = None,
    antennas: Annotated[
        int, typer.Option(metavar="N", min=1, max=8, help="Receive antennas of each core.")
    ] = 4,
) -> None:
    """Write a commented site file to start from."""
    from bsn_rx.lab.template import site_template

    text = site_template(cores, 20 * cores if tags is None else tags, antennas).encode()
    if file == Path("-"):
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
        return
    try:
        created = file.open("xb")
    except FileExistsError:
        raise InputError(f"{file} exists already: remove it, or name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    try:
        with created:
            created.write(text)
    except OSError:
        # Part of a site file may load, with tags missing.
        file.unlink()
        raise
    log.info("wrote %s; try it with `bsn simulate %s --frames 100`", file, file)
