"""`bsn simulate`."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from bsn_rx.cli.options import with_run_options
from bsn_rx.cli.site_argument import SiteFile
from bsn_rx.cli.stopping import stop_on_signals
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.options import RunOptions


@with_run_options
def simulate(
    site_file: SiteFile,
    options: RunOptions,
    frames: Annotated[int, typer.Option(min=1, metavar="N", help="Frames to run.")] = 200,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="Equal seeds repeat a run.")] = 0,
    record: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the site, the IQ and what the tags sent."),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace a recording in DIR instead of moving it aside."),
    ] = False,
) -> None:
    """Run the closed loop on simulated air."""
    from bsn_rx.io.outputs.open import open_outputs
    from bsn_rx.lab.sim.air import Air, Slot
    from bsn_rx.lab.sim.recorder import Recorder, recorded_paths
    from bsn_rx.model.site.load import load_site

    air = Air(load_site(site_file), seed)
    recorded = recorded_paths(record, air.site) if record else []
    if any(path.exists() and site_file.exists() and path.samefile(site_file) for path in recorded):
        raise InputError(f"--record {record} would overwrite {site_file}: name another folder")
    if record:
        # Made first, so that other outputs can go into it too.
        try:
            record.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot record to {record}: {error.strerror}; name a folder"
            ) from None
    stop = stop_on_signals()
    with ExitStack() as stack:
        from bsn_rx.lab.simulate import simulate as run
        from bsn_rx.pipeline.threads import decoding_threads

        outputs = open_outputs(air.site, options, [site_file, *recorded], stop)
        observers = stack.enter_context(outputs)
        recorder = None
        if record:
            recorder = stack.enter_context(closing(Recorder(record, air, overwrite)))
        failures: list[Exception] = []

        def on_slot(slot: Slot) -> None:
            try:
                if recorder:
                    recorder.write(slot)
            except (BsnError, OSError) as error:
                # End as on Ctrl-C, so that the other outputs are completed.
                failures.append(error)
                stop.set()

        run(
            air,
            frames,
            observers,
            detector=options.detector,
            state=options.state,
            stop=stop,
            threads=decoding_threads(options.threads),
            on_slot=on_slot,
        )
    if failures:
        raise failures[0]
