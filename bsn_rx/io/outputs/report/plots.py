"""The report's figures of tags. They label with ids alone, so no name is ever read as mathtext."""

import base64
import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from bsn_rx.io.outputs.history import looks
from bsn_rx.io.outputs.history.history import History
from bsn_rx.io.outputs.tally import Totals
from bsn_rx.model.decibels import decibels
from bsn_rx.model.site.model import Site

WIDTH_IN, DPI = 10, 130
MOST_LABELS = 160
CONSTELLATIONS = 12
_LABEL_PT = 7
_MARKER_PT = 7


def data_uri(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def site_map(site: Site, totals: Totals) -> Figure | None:
    """None if the site has no positions."""
    cores = {core.id: core.position_m[:2] for core in site.cores if core.position_m}
    tags = {tag.id: tag.position_m[:2] for tag in site.tags if tag.position_m}
    if not cores and not tags:
        return None
    figure = Figure((WIDTH_IN, 7 if len(tags) > 30 else 5), DPI, layout="constrained")
    axes, few = figure.subplots(), len(tags) <= MOST_LABELS
    rows, places = np.searchsorted(totals.ids, list(tags)), np.reshape(list(tags.values()), (-1, 2))
    if few:
        homes = [site.receivers[core].id if core >= 0 else -1 for core in totals.cores[rows]]
        links = [(at, cores[home]) for at, home in zip(places, homes, strict=True) if home in cores]
        axes.add_collection(LineCollection(links, colors="0.82", linewidths=0.6, zorder=0))
    grades, size = looks.grades(totals, totals.delivery)[rows], _MARKER_PT if few else 3
    # The weakest go on top.
    for grade in looks.UNHEARD, *range(looks.UNHEARD):
        if (chosen := grades == grade).any():
            label, colour = looks.GRADES[grade]
            axes.plot(*places[chosen].T, "o", color=colour, markersize=size, mew=0, label=label)
    if cores:
        axes.plot(*np.transpose(list(cores.values())), "k^", markersize=9, label="core")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=8)
    labels = [(f"core {core}", place) for core, place in cores.items()][:MOST_LABELS]
    _label(axes, labels + [(str(tag), place) for tag, place in tags.items() if few])
    return figure


def _label(axes: Axes, labels: list[tuple[str, tuple[float, float]]]) -> None:
    """Puts each text on a side of its marker where it covers nothing, or else leaves it out."""
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    points = axes.transData.transform([place for _, place in labels] or np.zeros((0, 2))) * 72 / DPI
    taken = [Bbox([point - _MARKER_PT / 2, point + _MARKER_PT / 2]) for point in points]
    for (text, place), point in zip(labels, points, strict=True):
        half = np.array([0.33 * len(text), 0.5]) * _LABEL_PT
        for side in (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1):
            offset = side * (half + _MARKER_PT / 2 + 1.5)
            box = Bbox([point + offset - half, point + offset + half])
            if not box.count_overlaps(taken):
                taken.append(box)
                axes.annotate(
                    text, place, offset, textcoords="offset points", ha="center", va="center",
                    fontsize=_LABEL_PT, in_layout=False,
                )  # fmt: skip
                break


def constellations(history: History, totals: Totals) -> Figure | None:
    """Tags spread evenly from the weakest to the strongest. None if there are no symbols."""
    sinr_db = decibels(totals.sinr_lately)
    ranked = np.argsort(sinr_db)[: np.isfinite(sinr_db).sum()]
    if not len(ranked):
        return None
    picks = np.linspace(0, len(ranked) - 1, min(CONSTELLATIONS, len(ranked))).round().astype(int)
    lines = -(-len(picks) // 6)
    figure = Figure((WIDTH_IN, 0.3 + 1.8 * lines), layout="constrained")
    for place, row in enumerate(ranked[picks]):
        axes = figure.add_subplot(lines, 6, place + 1)
        symbols = history.constellation(totals.ids[row])
        if len(symbols) and not symbols.imag.any():
            # Symbols that have no Q would hide one another on a line.
            heights = np.arange(len(symbols))
            axes.set_yticks([])
            axes.set_ylabel("symbols in order", fontsize=7)
        else:
            heights = symbols.imag
            axes.set(ylim=(-2.5, 2.5), yticks=(-1, 0, 1))
        axes.plot(symbols.real, heights, ".", color="#08306b", markersize=3, mew=0)
        axes.set(xlim=(-2.5, 2.5), xticks=(-1, 0, 1), box_aspect=1)
        axes.set_title(f"tag {totals.ids[row]}, {sinr_db[row]:.1f} dB", fontsize=8)
        axes.tick_params(labelsize=7)
        axes.grid(alpha=0.3)
    return figure
