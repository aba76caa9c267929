"""`bsn tag`: a tag's configuration, and the trim of its clock."""

import logging
import math
import statistics
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bsn_rx.cli.csv_rows import column_key, find_table
from bsn_rx.cli.recording_options import Channels, Format, Rate
from bsn_rx.cli.site_argument import SiteFile
from bsn_rx.model.errors import InputError
from bsn_rx.model.text import read_text

if TYPE_CHECKING:
    from bsn_rx.model.site.model import Site, Tag

log = logging.getLogger(__name__)
tag = typer.Typer(help="Configure and trim tags.", no_args_is_help=True, rich_markup_mode=None)
TagId = Annotated[int, typer.Argument(metavar="TAG", help="The tag's id in the site file.")]
_MOST_TEXT_BYTES = 16 << 20


@tag.command()
def config(
    site_file: SiteFile,
    tag_id: TagId,
    kind: Annotated[
        Literal["avr", "pico"] | None,
        typer.Option(help="[default: avr with free timing, else pico]"),
    ] = None,
    allocation: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the subchannel from a run's --allocation file."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="bsn_config.h or config.py, to create or update.  [default: standard output]",
        ),
    ] = None,
    mhz: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=300, help="The chip's clock.  [default: 8; 125 for a Pico]"
        ),
    ] = None,
    trim: Annotated[
        int | None,
        typer.Option(
            metavar="STEPS",
            min=-63,
            max=63,
            help="From `bsn tag trim`.  [default: what --output holds for this tag, or 0]",
        ),
    ] = None,
) -> None:
    """Write a tag's configuration from the site file."""
    from bsn_rx.lab.firmware import avr, pico
    from bsn_rx.model.site.load import load_site

    site = load_site(site_file)
    link, placed = site.link, _placed(site, tag_id, allocation)
    kind = kind or ("avr" if link.timing == "free" else "pico")
    earlier = read_text(output, _MOST_TEXT_BYTES) if output and output.is_file() else ""
    earlier_trim = avr.trim_in(earlier, tag_id)
    if earlier and not (pico.is_config(earlier) if kind == "pico" else earlier_trim is not None):
        raise InputError(f"{output} is not the configuration of such a tag: name another file")
    if kind == "pico":
        if trim is not None:
            raise InputError("the Pico has a crystal: leave out --trim")
        text = pico.config(link, placed, site.interval_s(placed), mhz, earlier)
    else:
        hz = mhz * 1_000_000 if mhz else avr.RC_HZ
        steps = (earlier_trim or 0) if trim is None else trim
        text = avr.header(link, placed, site.interval_s(placed), hz, steps)
        if hz == avr.RC_HZ and link.clock_ppm < avr.TRIMMED_PPM:
            log.warning("unless the chip has a crystal, the site needs `clock_ppm = 10000` or more")
    if output is None:
        sys.stdout.write(text)
        return
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    log.info("wrote %s for tag %d on subchannel %d", output, tag_id, placed.subchannel)


@tag.command("trim")
def trim_clock(
    site_file: SiteFile,
    tag_id: TagId,
    recordings: Annotated[
        list[str] | None,
        typer.Argument(metavar="RECORDING", help="IQ of this tag alone, as for `bsn replay`."),
    ] = None,
    clock_ppm: Annotated[
        float | None,
        typer.Option(metavar="PPM", help="The error that readings show, in place of a recording."),
    ] = None,
    trim: Annotated[
        int, typer.Option(metavar="STEPS", min=-63, max=63, help="The trim that the tag has now.")
    ] = 0,
    rate: Rate = None,
    format: Format = None,
    channels: Channels = None,
) -> None:
    """Say which trim brings an AVR tag's clock to its nominal rate."""
    from bsn_rx.io.recordings.site import open_for_site
    from bsn_rx.lab.firmware import avr
    from bsn_rx.lab.firmware.measure import clock_errors_ppm, lone_site
    from bsn_rx.model.site.load import load_site

    if bool(recordings) == (clock_ppm is not None):
        raise InputError("give either a recording of the tag or --clock-ppm")
    site = load_site(site_file)
    if site.link.timing != "free":
        raise InputError('only AVR tags have a trim, and their site has `timing = "free"`')
    placed = _placed(site, tag_id, None)
    if clock_ppm is None:
        alone = lone_site(site, placed)
        opened = open_for_site(
            alone, recordings or [], rate_hz=rate, format=format, channels=channels
        )
        errors = clock_errors_ppm(alone, opened)
        clock_ppm = statistics.median(errors)
        log.info("packets of tag %d: %d", tag_id, len(errors))
    if not abs(clock_ppm) <= 2 * avr.FACTORY_PPM:
        raise InputError("no AVR's clock is that far off: check --clock-ppm, where 1% is 10000")
    better = avr.better_trim(trim, clock_ppm)
    if abs(better) > avr.MOST_TRIM:
        raise InputError(f"a trim of {better} is out of range: check --trim, the trim that it has")
    state = f"tag {tag_id} runs {abs(clock_ppm) / 1e4:.2f}% {'slow' if clock_ppm < 0 else 'fast'}"
    if better == trim:
        print(f"{state}, within half a step: keep --trim {trim}")
    else:
        print(f"{state}: give `bsn tag config` --trim {better}, program it, and measure again")


def _placed(site: "Site", tag_id: int, allocation: Path | None) -> "Tag":
    """The tag as it is to be programmed."""
    listed = next((entry for entry in site.tags if entry.id == tag_id), None)
    if listed is None:
        raise InputError(f"the site has no tag {tag_id}: add it to [[tags]]")
    if allocation:
        subchannel = _allocated(allocation, tag_id, site.link.subchannels)
        if listed.subchannel not in (None, subchannel):
            log.warning("give tag %d `subchannel = %d` in the site file too", tag_id, subchannel)
        listed = listed.model_copy(update={"subchannel": subchannel})
    for key in ("training", "subchannel"):
        if getattr(listed, key) is None:
            raise InputError(f"tag {tag_id} has no `{key}`: give it one in the site file")
    return listed


def _allocated(path: Path, tag_id: int, subchannels: int) -> int:
    table = find_table(read_text(path, _MOST_TEXT_BYTES), str(path), {"tag", "subchannel"})
    if table is None:
        raise InputError(f"{path} is no allocation: it needs the columns `tag` and `subchannel`")
    (_, headings), *rows = table[1]
    keys = [column_key(heading) for heading in headings]
    named = [(line, dict(zip(keys, cells, strict=False))) for line, cells in rows]
    own = [(line, row) for line, row in named if _number(row.get("tag", "")) == tag_id]
    if len(own) != 1:
        raise InputError(f"{path} must have one row for tag {tag_id}, and has {len(own)}")
    line, cell = own[0][0], own[0][1].get("subchannel", "")
    if _number(cell) not in range(subchannels):
        raise InputError(
            f"{path}, line {line}: the site has no subchannel {cell!r}, only 0 to {subchannels - 1}"
        )
    return int(_number(cell))


def _number(cell: str) -> float:
    """Other programs may save whole numbers as 3.0."""
    try:
        return float(cell)
    except ValueError:
        return math.nan
