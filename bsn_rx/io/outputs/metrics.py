"""Prometheus metrics, worked out from the tally when they are scraped."""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bsn_rx.io.outputs.address import parse_address
from bsn_rx.io.outputs.tally import Tally, Totals
from bsn_rx.model.decibels import decibels
from bsn_rx.model.decision import Decision
from bsn_rx.model.errors import BsnError
from bsn_rx.model.observer import Observer
from bsn_rx.model.site.model import MAX_TAGS, Site
from bsn_rx.model.site.payload import PayloadDecoder

log = logging.getLogger(__name__)
_HEALTH = (
    (GaugeMetricFamily, "cfo_hz", "Carrier frequency offset."),
    (GaugeMetricFamily, "carrier_dbfs", "Level of the received carrier."),
    (GaugeMetricFamily, "clipped_fraction", "Share of the last frame's samples at full scale."),
    (GaugeMetricFamily, "load", "Front-end processor time over air time."),
    (CounterMetricFamily, "overflows", "Breaks in the sample stream."),
    (CounterMetricFamily, "damaged_frames", "Frames dropped for a break or bad samples."),
    (CounterMetricFamily, "queue_drops", "Frames dropped as the estimator was slow or away."),
)


class MetricsServer(Observer, Collector):
    def __init__(
        self, address: str, site: Site, decoder: PayloadDecoder, tally: Tally, losses: Counter[str]
    ) -> None:
        self._site, self._decoder, self._tally, self._losses = site, decoder, tally, losses
        self._names = {tag.id: tag.name for tag in site.tags if tag.name}
        self._reallocations = 0
        # An estimate may be revised downwards, but a counter that falls is read as a restart.
        self._most_expected = np.zeros(MAX_TAGS + 1)
        registry = CollectorRegistry()
        registry.register(self)
        host, port = parse_address(address, "--metrics")
        try:
            self._server, self._thread = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            raise BsnError(f"cannot serve --metrics on {host}:{port}: {error}") from None
        shown = f"[{host}]" if ":" in host else host
        log.info("metrics at http://%s:%d/metrics", shown, self._server.server_port)

    def on_decision(self, decision: Decision) -> None:
        self._reallocations += decision.action == "reallocate"

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def collect(self) -> Iterator[Metric]:
        totals = self._tally.totals
        yield CounterMetricFamily("bsn_frames", "Frames decoded.", totals.frames)
        yield CounterMetricFamily("bsn_readings", "Packets with a good check.", totals.readings)
        yield GaugeMetricFamily("bsn_sent", "Packets sent, as estimated.", totals.sent)
        yield GaugeMetricFamily("bsn_frames_missing", "Frames not found.", totals.missing_frames)
        yield GaugeMetricFamily("bsn_tags_overdue", "Tags overdue.", int(totals.overdue.sum()))
        yield CounterMetricFamily("bsn_reallocations", "Reallocations.", self._reallocations)
        losses = CounterMetricFamily("bsn_output_losses", "Lost by an output.", labels=["cause"])
        for cause, count in dict(self._losses).items():
            losses.add_metric([cause], count)
        yield losses
        yield from self._cores(totals)
        yield from self._tags(totals)

    def _cores(self, totals: Totals) -> Iterator[Metric]:
        up = GaugeMetricFamily("bsn_core_up", "1 if it reported the last frame.", labels=["core"])
        for receiver in self._site.receivers:
            up.add_metric([str(receiver.id)], receiver.id in totals.reporting)
        yield up
        for kind, name, meaning in _HEALTH:
            family = kind(f"bsn_core_{name}", meaning, labels=["core"])
            for core, health in totals.health.items():
                family.add_metric([str(core)], getattr(health, name))
            yield family

    def _tags(self, totals: Totals) -> Iterator[Metric]:
        ids, keys = totals.ids.tolist(), ["tag", "name"]
        labels = [[str(tag), self._names.get(tag, "")] for tag in ids]
        expected = np.maximum(self._most_expected[totals.ids], totals.expected)
        self._most_expected[totals.ids] = expected
        homes = np.where(totals.homes < 0, np.nan, totals.homes)
        for kind, name, meaning, numbers in (
            (CounterMetricFamily, "expected", "Packets sent, as estimated.", expected),
            (CounterMetricFamily, "delivered", "Packets delivered.", totals.delivered),
            (GaugeMetricFamily, "sinr_db", "Recent mean SINR.", decibels(totals.sinr_lately)),
            (GaugeMetricFamily, "subchannel", "Subchannel when not hopping.", homes),
            (GaugeMetricFamily, "silent_seconds", "Time since the last reading.", totals.silent_s),
            (GaugeMetricFamily, "overdue", "1 if it should have been read.", totals.overdue),
        ):
            family = kind(f"bsn_tag_{name}", meaning, labels=keys)
            for row in np.flatnonzero(np.isfinite(numbers)):
                family.add_metric(labels[row], float(numbers[row]))
            yield family
        values = GaugeMetricFamily("bsn_tag_value", "Last value.", labels=[*keys, "field", "unit"])
        for tag, label in zip(ids, labels, strict=True):
            if last := self._tally.latest.get(tag):
                for field, read in self._decoder.fields(tag):
                    if (value := read(last.payload)) is not None:
                        values.add_metric([*label, field.name, field.unit], value)
        yield values
