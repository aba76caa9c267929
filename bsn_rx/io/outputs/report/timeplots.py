"""The report's figures of the air over time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bsn_rx.io.outputs.history import looks
from bsn_rx.io.outputs.history.history import History, Waterfall
from bsn_rx.io.outputs.history.reallocations import Reallocation
from bsn_rx.io.outputs.history.timeline import Timeline
from bsn_rx.io.outputs.report.plots import WIDTH_IN
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Site

MOST_CORE_LINES = 10
POWER_COLOURS = colormaps["inferno"].with_extremes(bad="white")
SINR_COLOURS = colormaps["viridis"].with_extremes(bad="white")
_MARK = "#b8126d"


def over_time(history: History, timeline: Timeline, site: Site) -> Figure:
    figure = Figure((WIDTH_IN, 6.8), layout="constrained")
    delivery, noise, sinr = figure.subplots(3, sharex=True, height_ratios=(2, 3, 3))
    if site.link.format.addressed:
        _delivery(delivery, history, timeline, site)
    else:  # without `seq`, nothing tells how many packets were sent
        delivery.stairs(timeline.readings_per_s, timeline.edges_s, color="black")
        delivery.set(ylabel="readings a second", ylim=(0, None))
    rows = np.arange(site.link.subchannels + 1) - 0.5
    noise_db, sinr_db = timeline.noise_db, timeline.sinr_db
    for axes, title, unit, levels_db, colours, (low, high) in (
        (noise, "Noise and interference", "dBFS/Hz", noise_db, POWER_COLOURS,
         looks.scale(noise_db)),
        (sinr, "SINR of the tags (white: no packet)", "dB", sinr_db, SINR_COLOURS,
         looks.sinr_scale(sinr_db)),
    ):  # fmt: skip
        mesh = axes.pcolormesh(timeline.edges_s, rows, levels_db.T, cmap=colours)
        mesh.set_clim(low, high)
        figure.colorbar(mesh, label=unit, pad=0.01, aspect=10)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set_ylabel("subchannel")
        axes.set_title(title, loc="left", fontsize=10)
    for row, words in timeline.remarks().items():
        for axes, text in zip((noise, sinr), words, strict=True):
            if text:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                place = timeline.edges_s[-1], row
                axes.annotate(
                    text, place, (-5, 0), textcoords="offset points", ha="right", va="center",
                    fontsize=8, bbox=box,
                )  # fmt: skip
    _mark(history.reallocations.kept, (delivery, noise, sinr))
    sinr.set(xlabel="time (s)", xlim=timeline.edges_s[[0, -1]])
    return figure


def _delivery(axes: Axes, history: History, timeline: Timeline, site: Site) -> None:
    edges, cores = timeline.edges_s, site.receivers
    if 1 < len(cores) <= MOST_CORE_LINES:
        for index, core in enumerate(cores):
            if own := history.timeline(index):
                axes.stairs(100 * own.delivery, edges, baseline=None, lw=1, label=f"core {core.id}")
    axes.stairs(100 * timeline.delivery, edges, baseline=None, color="k", lw=1.8, label="all tags")
    if timeline.hopping.any():
        shade = 104 * timeline.hopping
        axes.stairs(shade, edges, fill=True, color="0.9", zorder=0, label="measuring")
    axes.set(ylabel="delivered (%)", ylim=(-4, 104))
    axes.legend(loc="lower right", ncols=6, fontsize=8, frameon=False)


def _mark(reallocations: list[Reallocation], panels: tuple[Axes, ...]) -> None:
    """Numbers alone where words would run into one another."""
    span_s = np.ptp(panels[-1].dataLim.intervalx)
    next_s = [each.time_s for each in reallocations[1:]] + [np.inf]
    for each, until_s in zip(reallocations, next_s, strict=False):
        for axes, colour in zip(panels, (_MARK, "white", "white"), strict=True):
            axes.axvline(each.time_s, color=colour, linestyle="dashed", lw=1.4)
        room = (min(until_s, panels[-1].dataLim.x1 + span_s / 12) - each.time_s) / span_s
        for text in f"{each.number}: {each.headline}", str(each.number):
            if room > 0.0095 * len(text):
                top = panels[0].get_xaxis_transform()
                panels[0].text(each.time_s, 1.04, text, transform=top, color=_MARK, fontsize=9)
                break


def spectra(waterfalls: dict[int, tuple[Waterfall, float]], link: Link) -> Figure:
    """Takes each core's waterfall and carrier offset, by its id."""
    figure = Figure((WIDTH_IN, 0.4 + 2.3 * len(waterfalls)), layout="constrained")
    rows = figure.subplots(len(waterfalls), 2, squeeze=False)
    for (core, (waterfall, cfo_hz)), (line, image) in zip(waterfalls.items(), rows, strict=True):
        khz, power_db = waterfall.frequencies_hz / 1e3, waterfall.power_db
        line.plot(khz, power_db.max(axis=0), color="#c1121f", lw=0.8, label="highest")
        line.plot(khz, np.median(power_db, axis=0), color="#0072b2", lw=0.8, label="median")
        half = 0.5e-3 / link.symbol_s
        for subchannel, cycles in enumerate(link.subcarriers):
            for centre in cfo_hz / 1e3 + 2 * half * cycles * np.array([-1, 1]):
                line.axvspan(centre - half, centre + half, color="0.9", lw=0, zorder=0)
                if subchannel % (1 + link.subchannels // 10) == 0:
                    top = line.get_xaxis_transform()
                    line.text(centre, 0.98, subchannel, transform=top, ha="center", va="top",
                              fontsize=7, clip_on=True)  # fmt: skip
        line.set_ylabel(f"core {core} (dBFS a bin)")
        bins = np.append(khz, 2 * khz[-1] - khz[-2]) - (khz[1] - khz[0]) / 2
        mesh = image.pcolormesh(bins, waterfall.edges_s, power_db, cmap=POWER_COLOURS)
        mesh.set_clim(*looks.scale(power_db))
        figure.colorbar(mesh, label="dBFS a bin", pad=0.01, aspect=12)
        image.set_ylabel("time (s)")
        for axes in line, image:
            axes.set_xlim(np.divide(waterfall.band_hz(link, cfo_hz), 1e3))
    rows[0, 0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize=8, frameon=False)
    for axes in rows[-1]:
        axes.set_xlabel("kHz from the tuned frequency")
    return figure
