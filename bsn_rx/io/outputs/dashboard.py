"""Lays out the tables of cores and tags to fit a terminal of any size."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style

from bsn_rx.io.outputs.tally import Tally, Totals
from bsn_rx.io.outputs.text import describe_payload, percent, printable
from bsn_rx.model.decibels import decibels
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder
from bsn_rx.model.streams import Health

# Segments are drawn as they are, never parsed as markup, and cost far less than a rich Table,
# which would be laid out again for every log line while the estimator waits.
Line = list[Segment]
Row = tuple[Sequence[str], Style | None]

BOLD, DIM, WARN, BAD = Style(bold=True), Style(dim=True), Style(color="yellow"), Style(color="red")
CORE_HEADER = ("Core", "CFO Hz", "Carrier dBFS", "Clipped", "Overflows", "Drops", "Load", "State")
TAG_HEADER = ("Tag", "Last value", "Core", "Sub", "SINR dB", "Delivery", "Lately")
WIDEST_CELL = 36
PANEL_GAP = Segment("   ")


class Dashboard:
    def __init__(self, site: Site, decoder: PayloadDecoder, tally: Tally) -> None:
        self._cores, self._decoder, self._tally = site.receivers, decoder, tally
        self._names = {tag.id: tag.name for tag in site.tags}
        # Columns only ever widen, so that the table does not jitter as values change.
        self._core_widths = [len(title) for title in CORE_HEADER]
        self._tag_widths = [len(title) for title in TAG_HEADER]

    def lines(self, width: int, height: int) -> list[Line]:
        """At most `height` lines. What does not fit is the healthiest, and is counted."""
        totals = self._tally.totals
        if not totals.frames:
            return []
        cores = self._core_lines(totals, width, max(3, height // 3))
        return [*cores, [], *self._tag_lines(totals, width, height - len(cores) - 1)][:height]

    def _core_lines(self, totals: Totals, width: int, height: int) -> list[Line]:
        rows = [
            _core_row(_label(core.id, core.name), totals.health.get(core.id), core.id, totals)
            for core in self._cores
        ]
        panels = _fit(self._core_widths, rows, width, flexible=1)
        if len(rows) <= panels * (height - 1):
            return _panels(CORE_HEADER, rows, self._core_widths, panels, left=1)
        rows.sort(key=lambda row: (BAD, WARN, None).index(row[1]))
        shown = panels * (height - 2)
        troubled = sum(style is not None for _, style in rows[shown:])
        note = f"and {len(rows) - shown:,} more cores, {troubled or 'none'} with a fault"
        lines = _panels(CORE_HEADER, rows[:shown], self._core_widths, panels, left=1)
        return [*lines, [Segment(note, DIM)]]

    def _tag_lines(self, totals: Totals, width: int, height: int) -> list[Line]:
        # In whole percent, so that tags which do equally well keep their places.
        lately = np.floor(100 * totals.delivery_lately + 0.5)
        # NaN sorts last: tags that have not spoken yet.
        order = np.lexsort((totals.ids, lately, ~totals.overdue))
        most = max(height, 3) * (width // sum(self._tag_widths) + 1)
        rows = self._tag_rows(totals, order[:most])
        panels = _fit(self._tag_widths, rows, width, flexible=2)
        if len(order) <= min(len(rows), panels * (height - 1)):
            rows = [rows[i] for i in np.argsort(totals.ids[order])]
            return _panels(TAG_HEADER, rows, self._tag_widths, panels, left=2)
        rows = rows[: panels * max(height - 2, 0)]
        lines = _panels(TAG_HEADER, rows, self._tag_widths, panels, left=2)
        if len(rest := order[len(rows) :]):
            note = f"weakest first; {len(rest):,} more tags"
            if np.isfinite(least := np.fmin.reduce(lately[rest])):
                note += f", at {least:.0f}% or better"
            lines.append([Segment(note, DIM)])
        return lines

    def _tag_rows(self, totals: Totals, order: np.ndarray) -> list[Row]:
        lately, sinr_db = totals.delivery_lately, decibels(totals.sinr_lately)
        rows: list[Row] = []
        for i in order:
            tag = int(totals.ids[i])
            last = self._tally.latest.get(tag)
            spoke = np.isfinite(lately[i])
            cells = (
                _label(tag, self._names.get(tag)),
                describe_payload(self._decoder, tag, last.payload) if last else "-",
                str(self._cores[totals.cores[i]].id) if totals.cores[i] >= 0 else "-",
                str(totals.homes[i]) if totals.homes[i] >= 0 else "-",
                "-" if np.isnan(sinr_db[i]) else f"{sinr_db[i]:.1f}",
                percent(totals.delivered[i], totals.expected[i]) if spoke else "-",
                "overdue" if totals.overdue[i] else f"{lately[i]:.0%}" if spoke else "-",
            )
            bad = totals.overdue[i] or lately[i] < 0.5
            rows.append((cells, BAD if bad else WARN if lately[i] < 0.95 else None))
        return rows


def _label(number: int, name: str | None) -> str:
    return f"{number} {printable(name)}" if name else str(number)


def _core_row(label: str, health: Health | None, core: int, totals: Totals) -> Row:
    if health is None:
        return (label, *"-" * 6, "silent"), BAD
    if core not in totals.reporting:
        state, style = "silent", BAD
    elif health.clipped_fraction >= 0.001:
        state, style = "clipping", WARN
    else:
        state, style = "ok", None
    cells = (
        label,
        f"{health.cfo_hz:+.1f}",
        f"{health.carrier_dbfs:.1f}",
        f"{health.clipped_fraction:.1%}",
        f"{health.overflows:,}",
        f"{health.damaged_frames + health.queue_drops:,}",
        f"{health.load:.0%}",
        state,
    )
    return cells, style


def _fit(widths: list[int], rows: list[Row], width: int, flexible: int) -> int:
    """Updates `widths` for these rows and returns how many panels fit side by side.

    On a narrow terminal the first `flexible` columns give way.
    """
    for column, cells in enumerate(zip(*(cells for cells, _ in rows), strict=True)):
        widths[column] = min(max(widths[column], *map(cell_len, cells)), WIDEST_CELL)
    while (panel := sum(widths) + 2 * (len(widths) - 1)) > width and max(widths[:flexible]) > 6:
        widths[widths.index(max(widths[:flexible]))] -= 1
    return max(1, (width + PANEL_GAP.cell_length) // (panel + PANEL_GAP.cell_length))


def _panels(
    header: Sequence[str], rows: list[Row], widths: list[int], panels: int, left: int
) -> list[Line]:
    """The rows, dealt down side-by-side panels. The first `left` columns are aligned left."""

    def segment(cells: Sequence[str], style: Style | None) -> Segment:
        text = "  ".join(
            _cut(cell, width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        return Segment(text, style)

    # A short list reads better in one panel.
    depth = max(-(-len(rows) // panels), 4)
    columns = [
        [segment(header, BOLD), *(segment(*row) for row in rows[start : start + depth])]
        for start in range(0, len(rows), depth)
    ]
    return [
        [part for cell in line if cell for part in (PANEL_GAP, cell)][1:]
        for line in zip_longest(*columns)
    ]


def _cut(text: str, width: int) -> str:
    if cell_len(text) <= width:
        return set_cell_size(text, width)
    return set_cell_size(text, width - 1) + "…"
