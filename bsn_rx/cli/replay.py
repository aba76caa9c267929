"""`bsn replay`."""

from typing import Annotated

import typer

from bsn_rx.cli.options import with_run_options
from bsn_rx.cli.recording_options import (
    Channels,
    Format,
    Parts,
    Planar,
    Rate,
    Recordings,
    Skip,
    sample_counts,
)
from bsn_rx.cli.site_argument import SiteFile
from bsn_rx.cli.stopping import stop_on_signals
from bsn_rx.model.errors import InputError
from bsn_rx.model.options import RunOptions


@with_run_options
def replay(
    site_file: SiteFile,
    recordings: Recordings,
    options: RunOptions,
    rate: Rate = None,
    format: Format = None,
    channels: Channels = None,
    planar: Planar = False,
    parts: Parts = False,
    skip: Skip = None,
    workers: Annotated[
        str | None,
        typer.Option(
            metavar="N|ADDRESS",
            help="Spread the work over this many Dask processes, or over a scheduler's workers.",
        ),
    ] = None,
) -> None:
    """Decode recorded IQ."""
    from bsn_rx.io.outputs.open import open_outputs
    from bsn_rx.io.recordings.site import open_for_site
    from bsn_rx.model.site.load import load_site

    site, cluster = load_site(site_file), _cluster(workers)
    if cluster and options.threads:
        raise InputError("each Dask worker decodes on one thread: give --workers or --threads")
    opened = open_for_site(
        site,
        recordings,
        rate_hz=rate,
        format=format,
        channels=channels,
        planar=planar,
        parts=parts,
        skip=sample_counts(skip),
    )
    inputs = [site_file, *(path for recording in opened for path in recording.paths)]
    stop = stop_on_signals()
    with open_outputs(site, options, inputs, stop) as observers:
        from bsn_rx.pipeline.replay import replay as run
        from bsn_rx.pipeline.threads import decoding_threads

        run(
            site,
            opened,
            observers,
            detector=options.detector,
            state=options.state,
            stop=stop,
            workers=cluster,
            threads=decoding_threads(options.threads),
        )


def _cluster(workers: str | None) -> int | str | None:
    if workers is None or ":" in workers:
        return workers
    if not workers.isdecimal() or not int(workers):
        raise InputError(
            f"--workers takes a number from 1, or an address such as tcp://HOST:8786, not {workers}"
        )
    return int(workers)
