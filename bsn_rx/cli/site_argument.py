"""The first argument of every command that works on a site."""

from pathlib import Path
from typing import Annotated

import typer

SiteFile = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site file; `bsn init` writes one.")
]
