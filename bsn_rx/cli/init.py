"""`bsn init`: a commented site file to start from."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Literal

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
    clock_ppm: Annotated[
        float | None,
        typer.Option(
            metavar="PPM",
            help="How far tags' clocks may be off: 10000 is ±1%. Subcarriers are spaced for it.  "
            "[default: 50, a crystal]",
        ),
    ] = None,
    timing: Annotated[
        Literal["frames", "free"] | None,
        typer.Option(
            help="With free, the carrier is plain and tags send when they like.  [default: frames]"
        ),
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Mean time between one tag's packets.  [default: every frame; 1 with free timing]",
        ),
    ] = None,
    subchannels: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=64, help="[default: 8 or more, if the clocks leave room]"
        ),
    ] = None,
    packet: Annotated[
        Literal["bsn", "gen2-miller2", "gen2-miller4", "gen2-miller8"],
        typer.Option(help="A Gen2 format makes a bench that listens to shop-bought tags."),
    ] = "bsn",
    gen2_khz: Annotated[
        float | None,
        typer.Option(metavar="KHZ", help="The Gen2 reader's link frequency.  [default: 40]"),
    ] = None,
) -> None:
    """Write a commented site file to start from."""
    from bsn_rx.lab.links import LinkWishes
    from bsn_rx.lab.template import site_template

    link_hz = None if gen2_khz is None else gen2_khz * 1e3
    wishes = LinkWishes(clock_ppm, timing, interval, subchannels, packet, link_hz)
    text = site_template(cores, tags, antennas, wishes).encode()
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
