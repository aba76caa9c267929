"""`bsn inspect`: is my tag there, and why can't I read it?"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from bsn_rx.cli.recording_options import Channels, Format, Parts, Planar, Rate, Skip, sample_counts
from bsn_rx.model.errors import InputError

DEFAULT_SAMPLES = 1 << 23
_IMAGE_FORMATS = ("png", "svg", "pdf")


def inspect(
    recording: Annotated[
        list[str],
        typer.Argument(
            metavar="RECORDING", help="An IQ file, one file per antenna, or - for a pipe."
        ),
    ],
    rate: Rate = None,
    format: Format = None,
    channels: Channels = None,
    planar: Planar = False,
    parts: Parts = False,
    skip: Skip = None,
    site_file: Annotated[
        Path | None,
        typer.Option(
            "--site", metavar="SITE", help="Compare with this site: clock errors and more."
        ),
    ] = None,
    start: Annotated[int, typer.Option(metavar="N", min=0, help="The first sample.")] = 0,
    samples: Annotated[
        int, typer.Option(metavar="N", min=1, help="The most samples to examine.")
    ] = DEFAULT_SAMPLES,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum: .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what an IQ file holds, and why it may not decode."""
    from bsn_rx.io.outputs.files import refuse_overlaps
    from bsn_rx.io.recordings.open import open_recording
    from bsn_rx.model.site.load import load_site
    from bsn_rx.pipeline.diagnosis.diagnose import examine
    from bsn_rx.pipeline.diagnosis.summary import as_record, as_text

    site = load_site(site_file) if site_file else None
    opened = open_recording(
        recording,
        rate_hz=rate,
        format=format,
        channels=channels,
        planar=planar,
        parts=parts,
        skip=sample_counts(skip),
    )
    if plot:
        refuse_overlaps({"--plot": plot}, [*opened.paths, *filter(None, [site_file])])
        if plot.suffix[1:].lower() not in _IMAGE_FORMATS:
            raise InputError(f"--plot {plot} must end in .png, .svg or .pdf")
    found, advice = examine(opened, start, samples, site)
    if not found.samples:
        length = f", which has {opened.samples} samples" if opened.samples else ""
        raise InputError(f"--start {start} is beyond the end of {opened.name}{length}")
    record = as_record(opened, start, found, advice, site.link if site else None)
    text = json.dumps(record) if as_json else as_text(record, found)
    # The locale may lack µ, and a file's name may not be text at all.
    print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding), flush=True)
    if plot:
        from bsn_rx.pipeline.diagnosis.plot import spectrum_image

        if found.signal is None:
            raise InputError(f"{opened.name} has no signal to draw in --plot {plot}")
        image = spectrum_image(found, found.signal, opened.name, plot.suffix[1:].lower())
        try:
            plot.write_bytes(image)
        except OSError as error:
            raise InputError(f"cannot write --plot {plot}: {error.strerror}") from None
