"""Writes the report as one HTML page that loads nothing else."""

import re
import shlex
import sys
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib.style
import numpy as np

from bsn_rx import __version__
from bsn_rx.io.outputs.closing import summary_lines
from bsn_rx.io.outputs.files import OutputFile
from bsn_rx.io.outputs.history.history import History
from bsn_rx.io.outputs.history.reallocations import STAYED
from bsn_rx.io.outputs.report import plots, timeplots
from bsn_rx.io.outputs.tally import Tally, Totals
from bsn_rx.io.outputs.text import describe_payload, percent
from bsn_rx.model.decibels import decibels
from bsn_rx.model.observer import Summary
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder

MOST_TAGS = 500
MOST_MOVES = 200
MOST_SPECTRA = 8


@dataclass(frozen=True)
class TagRow:
    id: int
    name: str
    core: int | str
    value: str
    delivery: str
    overdue: bool
    sinr_db: float
    subchannel: int | str
    recommended: int | str


class Report(History):
    def __init__(
        self,
        file: OutputFile,
        site: Site,
        decoder: PayloadDecoder,
        tally: Tally,
        losses: Counter[str],
        inputs: list[Path],
    ) -> None:
        """`inputs` are the site file and then the recordings."""
        super().__init__(site, tally, recent=False)
        self._file, self._decoder, self._losses, self._inputs = file, decoder, losses, inputs
        self._began = datetime.now().astimezone()

    def on_end(self, summary: Summary) -> None:
        super().on_end(summary)
        totals = self._tally.totals
        source = files(__package__).joinpath("page.html").read_text("utf-8")
        template = jinja2.Template(
            source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        page = template.render(
            version=__version__,
            began=self._began.isoformat(" ", "seconds"),
            command=_command(),
            inputs=[_text(str(path.absolute())) for path in self._inputs],
            site=self._site,
            detector=summary.detector,
            lines=summary_lines(self._site, self._tally, self._losses, summary),
            totals=totals,
            history=self,
            images=self._images(totals),
            tags=self._tag_rows(totals, summary),
            plan=_plan(totals, summary),
            planned=bool(summary.allocation),
            STAYED=STAYED,
            MOST_MOVES=MOST_MOVES,
            MOST_SPECTRA=MOST_SPECTRA,
        )
        self._file.write(page)

    def _images(self, totals: Totals) -> dict[str, str]:
        site, timeline = self._site, self.timeline()
        waterfalls = {
            core.id: (waterfall, totals.health[core.id].cfo_hz if core.id in totals.health else 0)
            for core in site.receivers[:MOST_SPECTRA]
            if (waterfall := self.waterfall(core.id))
        }
        with matplotlib.style.context("default"):  # whatever the user's matplotlibrc says
            figures = {
                "time": timeplots.over_time(self, timeline, site) if timeline else None,
                "spectra": timeplots.spectra(waterfalls, site.link) if waterfalls else None,
                "map": plots.site_map(site, totals),
                "constellations": plots.constellations(self, totals),
            }
            return {name: plots.data_uri(figure) for name, figure in figures.items() if figure}

    def _tag_rows(self, totals: Totals, summary: Summary) -> list[TagRow]:
        cores, sinr_db = self._site.receivers, decibels(totals.sinr_lately)
        names = {tag.id: tag.name for tag in self._site.tags}
        rows = []
        for i in np.lexsort((totals.ids, totals.delivery, ~totals.overdue))[:MOST_TAGS]:
            tag = int(totals.ids[i])
            last = self._tally.latest.get(tag)
            row = TagRow(
                id=tag,
                name=names.get(tag) or "",
                core=cores[totals.cores[i]].id if totals.cores[i] >= 0 else "-",
                value=describe_payload(self._decoder, tag, last.payload) if last else "-",
                delivery=percent(totals.delivered[i], totals.expected[i]),
                overdue=totals.overdue[i],
                sinr_db=sinr_db[i],
                subchannel=int(totals.homes[i]) if totals.homes[i] >= 0 else "-",
                recommended=summary.allocation.get(tag, "-"),
            )
            rows.append(row)
        return rows


def _plan(totals: Totals, summary: Summary) -> dict[int, tuple[int, int]]:
    """The moves that the recommended allocation asks for, as in a decision."""
    homes = zip(totals.ids.tolist(), totals.homes.tolist(), strict=True)
    return {
        tag: (home, new)
        for tag, home in homes
        if home >= 0 and (new := summary.allocation.get(tag, home)) != home
    }


def _command() -> str:
    """Without a broker's user and password, as reports are passed on."""
    program, *arguments = sys.argv or [""]
    program = "bsn" if Path(program).parts[-2:] == ("bsn_rx", "__main__.py") else Path(program).name
    hidden = (re.sub(r"://.*@", "://", argument, flags=re.DOTALL) for argument in arguments)
    return _text(shlex.join([program, *hidden]))


def _text(name: str) -> str:
    """A file's name need not be valid Unicode."""
    return name.encode(errors="replace").decode()
