"""Writes the report as one HTML page that loads nothing else."""

from collections import Counter
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.colors import Normalize

from bsn_rx import __version__
from bsn_rx.io.outputs.closing import summary_lines
from bsn_rx.io.outputs.files import OutputFile
from bsn_rx.io.outputs.report import plots
from bsn_rx.io.outputs.report.history import History
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.outputs.text import describe_payload, percent
from bsn_rx.model.decibels import decibels
from bsn_rx.model.decision import Decision
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder

MOST_SINR_CELLS = 4_000  # some 300 kB of the page; --statistics has them all


@dataclass(frozen=True)
class TagRow:
    id: int
    name: str
    core: int | str
    value: str
    delivery: str
    subchannel: int | str
    recommended: int | None
    # By subchannel: dB, measurements, background colour and text colour.
    cells: list[tuple[float, int, str, str]]


class Report(Observer):
    def __init__(
        self,
        file: OutputFile,
        site: Site,
        decoder: PayloadDecoder,
        tally: Tally,
        losses: Counter[str],
    ) -> None:
        self._file, self._site, self._decoder = file, site, decoder
        self._tally, self._losses = tally, losses
        self._history = History(len(site.receivers))

    def on_frame(self, report: FrameReport) -> None:
        self._history.add_frame(report)

    def on_decision(self, decision: Decision) -> None:
        self._history.add_decision(decision)

    def on_end(self, summary: Summary) -> None:
        totals, statistics = self._tally.totals, summary.statistics
        rows = statistics.rows(totals.ids)
        sinr_db = decibels(statistics.average(summary.detector)[rows])
        counts = statistics.counts[rows]
        scale = plots.sinr_scale(sinr_db[counts > 0])
        source = files(__package__).joinpath("page.html").read_text("utf-8")
        template = jinja2.Template(
            source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        page = template.render(
            version=__version__,
            site=self._site,
            detector=summary.detector,
            lines=summary_lines(self._site, self._tally, self._losses, summary),
            totals=totals,
            history=self._history,
            images=self._images(np.where(counts > 0, sinr_db, np.nan), scale),
            tags=self._tag_rows(summary, sinr_db, counts, scale),
        )
        self._file.write(page)

    def _images(self, measured_db: np.ndarray, scale: Normalize) -> dict[str, str]:
        totals, history = self._tally.totals, self._history
        with matplotlib.style.context("default"):  # whatever the user's matplotlibrc says
            figures = {"map": plots.site_map(self._site, totals)}
            if totals.frames and len(totals.ids):
                order, lately_db = np.lexsort((totals.ids, totals.cores)), totals.sinr_lately
                figures |= {
                    "delivery": plots.delivery_over_time(history, self._site),
                    "sinr": plots.sinr_heatmap(totals.ids[order], measured_db[order], scale),
                    "constellations": plots.constellations(history, totals, decibels(lately_db)),
                }
            return {name: plots.data_uri(figure) for name, figure in figures.items() if figure}

    def _tag_rows(
        self, summary: Summary, sinr_db: np.ndarray, counts: np.ndarray, scale: Normalize
    ) -> list[TagRow]:
        totals, cores = self._tally.totals, self._site.receivers
        names = {tag.id: tag.name for tag in self._site.tags}
        order = np.lexsort((totals.ids, totals.delivered / np.maximum(totals.expected, 1)))
        rows = []
        for i in order[: MOST_SINR_CELLS // self._site.link.subchannels]:
            tag = int(totals.ids[i])
            last = self._tally.latest.get(tag)
            cells = zip(sinr_db[i].tolist(), counts[i].tolist(), strict=True)
            row = TagRow(
                id=tag,
                name=names.get(tag) or "",
                core=cores[totals.cores[i]].id if totals.cores[i] >= 0 else "-",
                value=describe_payload(self._decoder, tag, last.payload) if last else "-",
                delivery=percent(totals.delivered[i], totals.expected[i]),
                subchannel=int(totals.homes[i]) if totals.homes[i] >= 0 else "-",
                recommended=summary.allocation.get(tag),
                cells=[(db, count, *plots.cell_colours(db, scale)) for db, count in cells],
            )
            rows.append(row)
        return rows
