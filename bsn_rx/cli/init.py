"""`bsn init`: a commented site file to start from, or files that come with the package."""

import logging
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)


def init(
    file: Annotated[
        Path | None,
        typer.Argument(
            help="A new file or folder, or - for standard output.  [default: site.toml]"
        ),
    ] = None,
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
    avr: Annotated[
        bool,
        typer.Option(
            "--avr",
            help="For the coin-cell tag: a link that its timers can make, with free timing, "
            "clocks within ±1% and a packet every 10 s.",
        ),
    ] = False,
    copy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Write one of the package's own files instead: the demo site (demo), a radio's "
            "profile (such as b210 or rtlsdr), firmware (avr, arduino, pico) or flowgraphs.",
        ),
    ] = None,
) -> None:
    """Write a commented site file to start from, or a radio profile, firmware or flowgraphs."""
    from bsn_rx.lab.links import LinkWishes
    from bsn_rx.lab.template import site_template

    link_hz = None if gen2_khz is None else gen2_khz * 1e3
    wishes = LinkWishes(clock_ppm, timing, interval, subchannels, packet, link_hz, avr)
    if copy is not None:
        if (cores, tags, antennas, wishes) != (1, None, 4, LinkWishes()):
            raise InputError("--copy writes its files as they are: leave out the other flags")
        _copy(copy, file)
        return
    file = file or Path("site.toml")
    if _write_file(file, site_template(cores, tags, antennas, wishes).encode()):
        log.info("wrote %s; try it with `bsn simulate %s --frames 100`", file, file)


def _copy(name: str, target: Path | None) -> None:
    from bsn_rx.lab.bundle import contents

    found = contents(name)
    if isinstance(found, bytes):
        target = target or Path(f"{name}.toml")
        if _write_file(target, found):
            log.info("wrote %s", target)
        return
    # Arduino wants a library's folder to have the library's name.
    target = target or Path("BsnTag" if name == "arduino" else name)
    if target == Path("-"):
        raise InputError(f"{name} is several files: name a new folder for them")
    with _creating(target):
        target.mkdir()
    try:
        for path, data in found.items():
            (target / path).parent.mkdir(parents=True, exist_ok=True)
            (target / path).write_bytes(data)
    except OSError:
        shutil.rmtree(target)
        raise
    log.info("wrote %d files in %s", len(found), target)


def _write_file(file: Path, data: bytes) -> bool:
    """False if it went to standard output."""
    if file == Path("-"):
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return False
    with _creating(file):
        created = file.open("xb")
    try:
        with created:
            created.write(data)
    except OSError:
        # Part of a site file may load, with tags missing.
        file.unlink()
        raise
    return True


@contextmanager
def _creating(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise InputError(f"{path} exists already: remove it, or give another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
