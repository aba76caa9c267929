"""The report's figures. They label with ids alone, so no name is ever read as mathtext."""

import base64
import io

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bsn_rx.io.outputs.report.history import History
from bsn_rx.io.outputs.tally import Totals
from bsn_rx.model.site.model import Site

WIDTH_IN, DPI = 10, 130
MOST_LABELS = 160
MOST_CORE_LINES = 10
CONSTELLATIONS = 12
SINR_COLOURS = colormaps["viridis"].with_extremes(bad="#e6e6e6")


def data_uri(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def sinr_scale(sinr_db: np.ndarray) -> Normalize:
    """Spans the bulk of these values, and at least 6 dB so that noise does not look like news."""
    low, high = np.percentile(sinr_db, [1, 99]) if sinr_db.size else (0, 0)
    margin = max(0, 6 - (high - low)) / 2
    return Normalize(low - margin, high + margin, clip=True)


def cell_colours(sinr_db: float, scale: Normalize) -> tuple[str, str]:
    """Background and text."""
    level = (sinr_db - scale.vmin) / (scale.vmax - scale.vmin)  # type: ignore[operator]
    return to_hex(SINR_COLOURS(level)), "#000" if level > 0.55 else "#fff"


def delivery_over_time(history: History, site: Site) -> Figure:
    figure = Figure((WIDTH_IN, 3.2), layout="constrained")
    axes, used = figure.subplots(), slice(history.bins)
    expected, delivered = history.expected[used], history.delivered[used]
    edges = np.append(history.bin_start_s[used], history.end_s - history.start_s + site.link.slot_s)
    with np.errstate(invalid="ignore"):
        by_core, total = 100 * delivered / expected, 100 * delivered.sum(1) / expected.sum(1)
    if 1 < len(site.receivers) <= MOST_CORE_LINES:
        for core, shares in zip(site.receivers, by_core.T, strict=True):
            axes.stairs(shares, edges, baseline=None, alpha=0.6, lw=0.7, label=f"core {core.id}")
    elif len(site.receivers) > 1:
        worst = np.fmin.reduce(by_core, axis=1)
        axes.stairs(worst, edges, baseline=None, lw=0.7, label="worst core")
    axes.stairs(total, edges, baseline=None, color="black", lw=1.6, label="all tags")
    if (hopping := history.hopping[used] > 0).any():
        axes.stairs(102 * hopping, edges, fill=True, color="0.9", zorder=0, label="measuring")
    if (moved := history.reallocated[used] > 0).any():
        axes.vlines(edges[1:][moved], 0, 102, "crimson", "dashed", lw=1, label="reallocation")
    lowest = np.nanmin(by_core, initial=80)
    axes.set(xlabel="time from the first frame (s)", ylabel="delivered (%)", ylim=(lowest - 2, 102))
    axes.margins(x=0.005)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return figure


def site_map(site: Site, totals: Totals) -> Figure | None:
    """None if the site has no positions."""
    cores = {core.id: core.position_m[:2] for core in site.cores if core.position_m}
    tags = {tag.id: tag.position_m[:2] for tag in site.tags if tag.position_m}
    if not cores and not tags:
        return None
    figure = Figure((WIDTH_IN, 7 if len(tags) > 40 else 5), layout="constrained")
    axes, row_of = figure.subplots(), {tag: row for row, tag in enumerate(totals.ids.tolist())}
    receivers, links, shares = site.receivers, [], []
    for tag, place in tags.items():
        row = row_of.get(tag)
        index = -1 if row is None else totals.cores[row]
        if index >= 0 and (home := receivers[index].id) in cores:
            links.append((place, cores[home]))
        shares.append(0 if row is None else totals.delivered[row] / max(totals.expected[row], 1))
        if len(tags) <= MOST_LABELS:
            axes.annotate(str(tag), place, (4, 3), textcoords="offset points", fontsize=6)
    axes.add_collection(LineCollection(links, colors="0.85", linewidths=0.6, zorder=0))
    if tags:
        x, y = np.transpose(list(tags.values()))
        percents, size = 100 * np.array(shares), 40 if len(tags) <= MOST_LABELS else 14
        dots = axes.scatter(
            x, y, size, percents, cmap="RdYlBu", vmin=min(percents.min(), 80), vmax=100,
            edgecolors="0.3", linewidths=0.4,
        )  # fmt: skip
        figure.colorbar(dots, label="delivered (%)", shrink=0.7)
    for core, place in cores.items():
        axes.plot(*place, "k^", markersize=9)
        if len(cores) <= MOST_LABELS:
            axes.annotate(
                f"core {core}", place, (0, -13), textcoords="offset points", ha="center", fontsize=8
            )
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    return figure


def sinr_heatmap(ids: np.ndarray, sinr_db: np.ndarray, scale: Normalize) -> Figure:
    """`sinr_db` is [tags, subchannels], and NaN where never measured."""
    figure = Figure((WIDTH_IN, 3), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(sinr_db.T, SINR_COLOURS, scale, aspect="auto", interpolation="nearest")
    ticks = np.arange(0, len(ids), -(-len(ids) // 50))
    axes.set_xticks(ticks, ids[ticks].astype(str), rotation=90, fontsize=7)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="tag, grouped by core", ylabel="subchannel")
    figure.colorbar(image, label="mean SINR (dB)", pad=0.01)
    return figure


def constellations(history: History, totals: Totals, sinr_db: np.ndarray) -> Figure | None:
    """Tags spread evenly from the weakest to the strongest. None if there are no symbols."""
    ranked = [row for row in np.argsort(sinr_db) if np.isfinite(sinr_db[row])]
    if not ranked:
        return None
    picks = np.linspace(0, len(ranked) - 1, min(CONSTELLATIONS, len(ranked))).round().astype(int)
    lines = -(-len(picks) // 6)
    figure = Figure((WIDTH_IN, 0.3 + 1.8 * lines), layout="constrained")
    for place, pick in enumerate(picks):
        row = ranked[pick]
        axes, symbols = figure.add_subplot(lines, 6, place + 1), history.symbols(totals.ids[row])
        axes.plot(symbols.real, symbols.imag, ".", markersize=3, alpha=0.7)
        axes.set(xlim=(-2.5, 2.5), ylim=(-2.5, 2.5), xticks=(-1, 0, 1), yticks=(-1, 0, 1))
        axes.set_aspect("equal")
        axes.set_title(f"tag {totals.ids[row]}, {sinr_db[row]:.1f} dB", fontsize=8)
        axes.tick_params(labelsize=7)
        axes.grid(alpha=0.3)
    return figure
