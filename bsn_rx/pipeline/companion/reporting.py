"""How a block reports: the commands' own log and outputs, and two message ports."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.io.outputs.open import open_outputs
from bsn_rx.io.outputs.records import Records
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.observer import Observer
from bsn_rx.model.options import DETECTORS, RunOptions
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder

log = logging.getLogger(__name__)

_READINGS, _SYMBOLS = pmt.intern("readings"), pmt.intern("symbols")
# As much as a constellation sink can draw without holding the reader up.
_SYMBOLS_PERIOD_S, _MOST_SYMBOLS = 0.1, 4096


def report_failure(error: Exception) -> int:
    """Log an error as the commands do, and give their exit status for it."""
    log.error("error: %s", error, exc_info=not isinstance(error, BsnError | OSError) and error)
    return 2 if isinstance(error, InputError) else 1


@contextmanager
def building() -> Iterator[None]:
    """A generated flowgraph sets up no log and catches nothing, so a block's constructor must."""
    package = logging.getLogger("bsn_rx")
    if not package.hasHandlers():
        package.addHandler(logging.StreamHandler())
        package.setLevel(logging.INFO)
    try:
        yield
    except (BsnError, OSError) as error:
        raise SystemExit(report_failure(error)) from None


def add_message_ports(block: gr.basic_block) -> None:
    block.message_port_register_out(_READINGS)
    block.message_port_register_out(_SYMBOLS)


def run_options(detector: Any, readings: str) -> RunOptions:
    if detector not in DETECTORS:
        raise InputError(f'the detector is one of {", ".join(DETECTORS)}, not "{detector}"')
    return RunOptions(detector=detector, readings=Path(readings) if readings else None)


@contextmanager
def open_observers(
    block: gr.basic_block,
    site: Site,
    options: RunOptions,
    inputs: list[Path],
    stop: threading.Event,
    live: bool = False,
) -> Iterator[list[Observer]]:
    with open_outputs(site, options, inputs, stop, live=live) as observers:
        yield [_Messages(block, site), *observers]


class _Messages(Observer):
    def __init__(self, block: gr.basic_block, site: Site) -> None:
        self._block = block
        self._records = Records(site, PayloadDecoder(site.payload, site.link.payload_bytes))
        self._symbols_due = 0.0

    def on_frame(self, report: FrameReport) -> None:
        for reading in report.readings if self._wanted(_READINGS) else ():
            fields = pmt.to_pmt(json.loads(self._records.json([reading])[0]))
            payload = pmt.init_u8vector(len(reading.payload), list(reading.payload))
            self._block.message_port_pub(_READINGS, pmt.cons(fields, payload))
        symbols = report.symbols[report.tags.listened].ravel()[:_MOST_SYMBOLS]
        if len(symbols) and self._wanted(_SYMBOLS) and time.monotonic() >= self._symbols_due:
            self._symbols_due = time.monotonic() + _SYMBOLS_PERIOD_S
            vector = pmt.to_pmt(symbols.astype(np.complex64))
            self._block.message_port_pub(_SYMBOLS, pmt.cons(pmt.make_dict(), vector))

    def _wanted(self, port: Any) -> bool:
        return pmt.is_pair(self._block.message_subscribers(port))
