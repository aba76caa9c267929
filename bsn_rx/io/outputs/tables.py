"""The CSV tables written at the end of a run."""

from collections.abc import Callable

import numpy as np

from bsn_rx.io.outputs.files import OutputFile
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.options import DETECTORS


class FinalTable(Observer):
    def __init__(self, file: OutputFile, render: Callable[[Summary], str]) -> None:
        self._file, self._render = file, render

    def on_end(self, summary: Summary) -> None:
        self._file.write(self._render(summary))


def allocation_csv(summary: Summary) -> str:
    rows = (f"{tag},{subchannel}\n" for tag, subchannel in sorted(summary.allocation.items()))
    return "tag,subchannel\n" + "".join(rows)


def statistics_csv(summary: Summary) -> str:
    """One row per detector, tag and subchannel. Where `measured` is 0 the SINR is an estimate."""
    statistics = summary.statistics
    rows = ["detector,tag,subchannel,sinr,sinr_db,count,measured\n"]
    for detector in DETECTORS:
        sinr = statistics.average(detector)
        sinr_db = decibels(sinr)
        for row in np.argsort(statistics.tags):
            cells = zip(sinr[row], sinr_db[row], statistics.counts[row], strict=True)
            rows += [
                f"{detector},{statistics.tags[row]},{subchannel},{linear:.6g},{db:.2f},"
                f"{count},{int(count > 0)}\n"
                for subchannel, (linear, db, count) in enumerate(cells)
            ]
    return "".join(rows)


def decibels(power: np.ndarray) -> np.ndarray:
    """10 log10, with a floor at -100 dB so that a silent tag still gives a number."""
    return 10 * np.log10(np.maximum(power, 1e-10))
