"""The arguments of every command that reads recordings."""

import math
import re
from typing import Annotated

import typer

from bsn_rx.model.errors import InputError


def _hertz(text: str) -> float:
    found = re.fullmatch(r"(.*?) ?([kKMG]?)(?i:hz|sps|s/s)?", text.strip())
    try:
        assert found
        value = float(found[1]) * {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[found[2].upper()]
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise typer.BadParameter(f"{text!r} is not a rate such as 1024000, 1.024e6 or 1.024M")
    return value


def sample_counts(text: str | None) -> list[int]:
    """The value of --skip."""
    if text is not None and not re.fullmatch(r"[0-9]{1,15}(,[0-9]{1,15})*", text):
        raise InputError(f"--skip {text} is not a count of samples for each antenna, as in 0,2040")
    return [int(count) for count in text.split(",")] if text else []


Recordings = Annotated[
    list[str],
    typer.Argument(
        metavar="RECORDING",
        help="IQ files in the site's order, one per core or one per antenna; - is standard input.",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option(
        "--rate",
        metavar="HZ",
        parser=_hertz,
        help="Samples a second per antenna, such as 1e6 or 250k, if the file does not say.",
    ),
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="TYPE",
        help="Sample type of a raw file: cf32, cs16, cs8, cu8 or any complex SigMF datatype.",
    ),
]
Channels = Annotated[
    int | None,
    typer.Option("--channels", metavar="N", min=1, help="Antennas in each file, if it is raw."),
]
Planar = Annotated[
    bool,
    typer.Option("--planar", help="A raw file holds its antennas one after another, not in turns."),
]
Parts = Annotated[
    bool, typer.Option("--parts", help="The files are consecutive parts of each core's recording.")
]
Skip = Annotated[
    str | None,
    typer.Option(
        "--skip", metavar="N,N", help="Samples to leave out at the start of each antenna's file."
    ),
]
