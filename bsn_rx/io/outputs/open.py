"""Turns the shared flags into observers. Each library is imported only by the flag that uses it."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bsn_rx.io.outputs.closing import ClosingSummary
from bsn_rx.io.outputs.files import STDOUT, OutputFile, refuse_overlaps
from bsn_rx.io.outputs.readings import ReadingLines
from bsn_rx.io.outputs.records import Records
from bsn_rx.io.outputs.status import StatusLines
from bsn_rx.io.outputs.tables import FinalTable, allocation_csv, statistics_csv
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.model.errors import BsnError
from bsn_rx.model.observer import Observer
from bsn_rx.model.options import RunOptions
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder

TABLE_HINT = "for every reading, add --readings FILE or pipe the output"


@contextmanager
def open_outputs(
    site: Site, options: RunOptions, inputs: list[Path], stop: Callable[[], None]
) -> Iterator[list[Observer]]:
    """Claims every output, and gives the observers in the order in which to call them.

    No file changes until the run writes to it. When the readings can no longer be written, `stop`
    is called, so that the run ends as usual and the other outputs are completed. Leaving the
    context then raises BsnError, unless the cause was a reader that closed its pipe.
    """
    decoder = PayloadDecoder(site.payload, site.link.payload_bytes)
    records, tally, losses = Records(site, decoder), Tally(site, options.detector), Counter[str]()
    paths = _paths(options)
    refuse_overlaps(paths | ({"--state": options.state} if options.state else {}), inputs)

    with ExitStack() as stack:
        files = {flag: stack.enter_context(closing(OutputFile(paths[flag]))) for flag in paths}
        observers: list[Observer] = []

        def add(observer: Observer) -> None:
            observers.append(stack.enter_context(closing(observer)))

        readings = files.get("--readings")
        if readings and _wants_csv(options):
            add(ReadingLines(readings, [records.csv_header()], records.csv, losses, stop))
        elif readings:
            add(ReadingLines(readings, [], records.json, losses, stop))
        for flag, render in ("--allocation", allocation_csv), ("--statistics", statistics_csv):
            if flag in files:
                add(FinalTable(files[flag], render))
        if options.metrics is not None:
            from bsn_rx.io.outputs.metrics import MetricsServer

            add(MetricsServer(options.metrics, site, decoder, tally, losses))
        if options.mqtt is not None:
            from bsn_rx.io.outputs.mqtt import Broker, MqttPublisher

            add(MqttPublisher(Broker.parse(options.mqtt), site, records.json, losses))
        if "--report" in files:
            from bsn_rx.io.outputs.report.page import Report

            add(Report(files["--report"], site, decoder, tally, losses))

        display: Observer = StatusLines(tally)
        if _has_screen() and not (readings and readings.may_reach_screen):
            from bsn_rx.io.outputs.dashboard import Dashboard
            from bsn_rx.io.outputs.live import LiveTable

            hint = "" if readings or options.mqtt else TABLE_HINT
            table = LiveTable(Dashboard(site, decoder, tally), tally, losses, hint)
            display = stack.enter_context(closing(table))
        # The display ends first, as a table written at the end may go to the same terminal.
        yield [tally, display, *observers, ClosingSummary(site, tally, losses)]

    failures = [
        f"could not write all of {file.name}: {file.error.strerror}"
        for file in files.values()
        if file.error and not isinstance(file.error, BrokenPipeError)
    ]
    if failures:
        raise BsnError("; ".join(failures))


def _paths(options: RunOptions) -> dict[str, Path]:
    # On a terminal the table stands in for the lines, which would scroll by in thousands a second.
    table_instead = _has_screen() and os.isatty(1) and not options.readings_format
    wanted = {
        "--readings": options.readings or (None if table_instead else STDOUT),
        "--allocation": options.allocation,
        "--statistics": options.statistics,
        "--report": options.report,
    }
    return {flag: path for flag, path in wanted.items() if path}


def _has_screen() -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"


def _wants_csv(options: RunOptions) -> bool:
    if options.readings_format:
        return options.readings_format == "csv"
    return options.readings is not None and options.readings.suffix.lower() == ".csv"
