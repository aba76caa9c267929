"""A sink block that feeds the cores' flowgraphs and a session, as a replay does."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr

from bsn_rx.estimator.session import Session
from bsn_rx.model.errors import InputError
from bsn_rx.model.options import RunOptions
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.companion.reporting import add_message_ports, open_observers, report_failure
from bsn_rx.pipeline.companion.source import RATE
from bsn_rx.pipeline.frontends import FrontEnds
from bsn_rx.pipeline.streams import Feed
from bsn_rx.radio.graph.frontend import LOST
from bsn_rx.radio.graph.guard import WORK_DONE

log = logging.getLogger(__name__)


class SessionSink(gr.sync_block):
    """An input for each antenna of `site.receivers`. GNU Radio calls it from one thread.

    Nothing is opened before the first samples, as only then are the rate and the `inputs` known.
    """

    def __init__(
        self,
        site: Site,
        sample_rate_hz: float,
        options: RunOptions,
        inputs: Callable[[], list[Path]],
    ) -> None:
        ends = np.cumsum([core.antennas for core in site.receivers]).tolist()
        super().__init__("bsn_reader", [np.complex64] * ends[-1], None)
        add_message_ports(self)
        self.exit_status = 0
        self._site, self._rate_hz = site, sample_rate_hz
        self._options, self._inputs = options, inputs
        self._ports = [slice(*span) for span in zip([0, *ends], ends, strict=False)]
        self._stopping, self._stack = threading.Event(), ExitStack()
        self._front_ends: FrontEnds | None = None

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        try:
            return WORK_DONE if self._stopping.is_set() else self._take(input_items)
        except Exception as error:
            self.exit_status = report_failure(error)
            return WORK_DONE

    def stop(self) -> bool:
        self._stopping.set()
        try:
            with self._stack:
                if self._front_ends and not self.exit_status:
                    self._finish(self._front_ends)
        except Exception as error:
            self.exit_status = report_failure(error)
        self._front_ends = None
        return True

    def _take(self, streams: list[np.ndarray]) -> int:
        front_ends = self._front_ends or self._open()
        first, count = self.nitems_read(0), len(streams[0])
        lost = [0] * len(self._ports)
        for core, ports in enumerate(self._ports):
            for tag in self.get_tags_in_window(ports.start, 0, count, LOST):
                if tag.offset > first:
                    count = min(count, tag.offset - first)
                else:
                    lost[core] += pmt.to_long(tag.value)
        for core, ports in enumerate(self._ports):
            samples = np.stack([stream[:count] for stream in streams[ports]], axis=1)
            self._feeds[core].put(Chunk(samples, lost[core]))
        # Messages published later, from `stop`, might find their receivers finished.
        front_ends.catch_up(first + count)
        return count

    def _open(self) -> FrontEnds:
        rates_hz = [self._rate_hz or self._tagged_rate(ports.start) for ports in self._ports]
        if len(set(rates_hz)) > 1:
            raise InputError("the reader's inputs advance together, so they need one sample rate")
        self._site.link.check_rate(rates_hz[0])
        outputs = open_observers(self, self._site, self._options, self._inputs(), self._stopping)
        observers = self._stack.enter_context(outputs)
        session = Session(
            self._site.for_receiver(), self._options.detector, observers, shared_clock=False
        )
        self._session = self._stack.enter_context(session)
        self._feeds = [Feed(rate_hz) for rate_hz in rates_hz]
        front_ends = FrontEnds(self._site, self._feeds, self._session)
        self._front_ends = self._stack.enter_context(closing(front_ends))
        return front_ends

    def _tagged_rate(self, port: int) -> float:
        for tag in self.get_tags_in_window(port, 0, 1, RATE):
            return float(pmt.to_python(tag.value))
        raise InputError(f"input {port} has no rx_rate tag: set the reader's sample rate")

    def _finish(self, front_ends: FrontEnds) -> None:
        for feed in self._feeds:
            feed.put(None)
        while front_ends.running:
            front_ends.deliver()
        if not self._session.finish().readings:
            log.warning("nothing was decoded: `bsn inspect` on a recording of the input says why")
