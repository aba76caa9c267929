"""The CSV tables written at the end of a run."""

from collections.abc import Callable

import numpy as np

from bsn_rx.io.outputs.files import OutputFile
from bsn_rx.io.outputs.tally import Totals
from bsn_rx.model.decibels import decibels
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.site.model import Site


class FinalTable(Observer):
    def __init__(self, file: OutputFile, render: Callable[[Summary], str]) -> None:
        self._file, self._render = file, render

    def on_end(self, summary: Summary) -> None:
        self._file.write(self._render(summary))


def allocation_csv(summary: Summary) -> str:
    rows = (f"{tag},{subchannel}\n" for tag, subchannel in sorted(summary.allocation.items()))
    return "tag,subchannel\n" + "".join(rows)


def statistics_csv(summary: Summary, site: Site, totals: Totals) -> str:
    """One row per detector, tag and subchannel. Where `measured` is 0 the SINR is an estimate."""
    statistics = summary.statistics
    rows = ["detector,tag,subchannel,sinr,sinr_db,count,measured,core,training\n"]
    core_ids = [core.id for core in site.receivers]
    groups = {
        tag: f"{core_ids[core]},{training}"
        for tag, core, training in np.c_[totals.ids, totals.cores, totals.training].tolist()
        if min(core, training) >= 0
    }
    for detector in DETECTORS:
        sinr = statistics.average(detector)
        sinr_db = decibels(sinr, floor_db=-100)
        for row in np.argsort(statistics.tags):
            cells = zip(sinr[row], sinr_db[row], statistics.counts[row], strict=True)
            group = groups.get(statistics.tags[row], ",")
            rows += [
                f"{detector},{statistics.tags[row]},{subchannel},{linear:.6g},{db:.2f},"
                f"{count},{int(count > 0)},{group}\n"
                for subchannel, (linear, db, count) in enumerate(cells)
            ]
    return "".join(rows)
