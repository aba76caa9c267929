"""`bsn doctor`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bsn_rx.model.errors import InputError

if TYPE_CHECKING:
    from bsn_rx.cli.checks.finding import Finding


def doctor(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="Also check this site.")
    ] = None,
    radio: Annotated[
        list[int] | None,
        typer.Option(
            metavar="ID",
            help="Also start this core's radio and measure its bench. It transmits for a moment "
            "if the site gives it a transmit gain, and its driver may search the network.",
        ),
    ] = None,
) -> None:
    """Check GNU Radio, the drivers and this machine's speed, and name each fix."""
    failed = False
    for finding in _findings(site_file, radio or []):
        print(finding, flush=True)
        failed |= finding.level == "FAIL"
    raise typer.Exit(int(failed))


def _findings(site_file: Path | None, radio_ids: list[int]) -> Iterator["Finding"]:
    from bsn_rx.cli.checks import drivers, site, software
    from bsn_rx.lab.sim.layout import paper_site
    from bsn_rx.model.site.load import load_site
    from bsn_rx.pipeline.frontends import gnuradio_problem
    from bsn_rx.radio.plan import named_cores

    if radio_ids and site_file is None:
        raise InputError("--radio needs a site file: `bsn doctor SITE --radio ID`")
    checked = paper_site(cores=1) if site_file is None else load_site(site_file)
    opened = named_cores(checked, radio_ids)
    # Replay and simulation need neither GNU Radio, nor keys, nor to keep up with the air.
    offline = site_file is not None and not opened and not any(c.radio for c in checked.cores)

    def for_live_runs(finding: "Finding") -> "Finding":
        return replace(finding, level="note") if offline and finding.level == "FAIL" else finding

    yield from map(for_live_runs, software.check_software())
    if gnuradio_problem() is None:
        yield from drivers.check_drivers([core.radio for core in checked.cores if core.radio])
        for core in opened:
            yield from site.check_radio(checked, core)
    if site_file is not None:
        yield from site.check_roles(checked)
        yield from map(for_live_runs, site.check_keys(checked, site_file))
    subject = "speed" if site_file else "speed, one cell of 20 tags"
    yield for_live_runs(site.check_speed(checked, subject))
