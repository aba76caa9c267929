"""Turns the shared flags into observers. Each library is imported only by the flag that uses it."""

import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bsn_rx.io.outputs.closing import ClosingSummary
from bsn_rx.io.outputs.files import STDOUT, OutputFile, refuse_overlaps
from bsn_rx.io.outputs.logfile import LogFile
from bsn_rx.io.outputs.readings import ReadingLines
from bsn_rx.io.outputs.records import Records
from bsn_rx.io.outputs.status import StatusLines
from bsn_rx.io.outputs.stderr import log_without_waiting
from bsn_rx.io.outputs.summary import summary_json
from bsn_rx.io.outputs.tables import FinalTable, allocation_csv, statistics_csv
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.outputs.web.pace import Pace
from bsn_rx.model.errors import BsnError
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.options import RunOptions
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder

TABLE_HINT = "for every reading, add --readings FILE or pipe the output"


@contextmanager
def open_outputs(
    site: Site,
    options: RunOptions,
    inputs: list[Path],
    stop: threading.Event,
    *,
    live: bool = False,
) -> Iterator[list[Observer]]:
    """Claims every output, and gives the observers in the order in which to call them.

    No file changes until the run writes to it. When the readings can no longer be written, `stop`
    is set, so that the run ends as usual and the other outputs are completed. Leaving the
    context then raises BsnError, unless the cause was a reader that closed its pipe.

    No output makes a `live` run wait. Other runs wait for a slow reader until `stop` is set.
    """
    decoder = PayloadDecoder(site.payload, site.link.payload_bytes)
    records, losses = Records(site, decoder), Counter[str]()
    tally = Tally(site, options.detector, live)
    paths, hurried = _paths(options), not (live or options.realtime)
    refuse_overlaps(paths | ({"--state": options.state} if options.state else {}), inputs)

    with ExitStack() as stack:
        if live:
            stack.enter_context(log_without_waiting(losses))
        files: dict[str, OutputFile] = {}
        observers: list[Observer] = []

        def add(observer: Observer) -> None:
            observers.append(stack.enter_context(closing(observer)))

        # First, so that the files are closed before it holds the page of a finished run.
        if options.web is not None:
            from bsn_rx.io.outputs.web.page import LivePage

            paced, hold = not hurried, stop if _has_screen() and not live else None
            add(LivePage(options.web, site, decoder, tally, losses, paced=paced, hold_until=hold))
        if options.realtime and not live:
            add(Pace(stop))
        if path := paths.pop("--readings", None):
            csv, keep = _wants_csv(options), live or _resumes(options)
            file = LogFile(path, stop.is_set, records.csv_header() if csv else "", keep)
            files["--readings"] = stack.enter_context(closing(file))
            lines = records.csv if csv else records.json
            add(ReadingLines(file, lines, losses, stop.set, live=live, hurried=hurried))
        for flag, path in paths.items():
            files[flag] = stack.enter_context(closing(OutputFile(path, stop.is_set)))
        if options.metrics is not None:
            from bsn_rx.io.outputs.metrics import MetricsServer

            add(MetricsServer(options.metrics, site, decoder, tally, losses))
        if options.mqtt is not None:
            from bsn_rx.io.outputs.broker import Broker
            from bsn_rx.io.outputs.mqtt import MqttPublisher

            add(MqttPublisher(Broker.parse(options.mqtt), site, records.json, tally, losses))
        renderers: dict[str, Callable[[Summary], str]] = {
            "--allocation": allocation_csv,
            "--statistics": lambda summary: statistics_csv(summary, site, tally.totals),
            "--summary": lambda summary: summary_json(tally.totals, summary, losses),
        }
        for flag, render in renderers.items():
            if flag in files:
                add(FinalTable(files[flag], render))
        if "--report" in files:
            from bsn_rx.io.outputs.report.page import Report

            add(Report(files["--report"], site, decoder, tally, losses, inputs))

        display: Observer = StatusLines(tally)
        readings = files.get("--readings")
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
        "--summary": options.summary,
        "--report": options.report,
    }
    return {flag: path for flag, path in wanted.items() if path}


def _resumes(options: RunOptions) -> bool:
    return options.state is not None and os.path.exists(options.state)


def _has_screen() -> bool:
    return bool(sys.stderr and sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"


def _wants_csv(options: RunOptions) -> bool:
    if options.readings_format:
        return options.readings_format == "csv"
    return options.readings is not None and options.readings.suffix.lower() == ".csv"
