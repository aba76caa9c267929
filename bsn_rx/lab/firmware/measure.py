"""Measures the clock of a tag that may be far outside its site's tolerance."""

from collections.abc import Sequence

from bsn_rx.io.recordings.recording import Recording
from bsn_rx.lab.firmware.avr import FACTORY_PPM
from bsn_rx.model.errors import InputError
from bsn_rx.model.observer import Observer
from bsn_rx.model.reports import FrameReport
from bsn_rx.model.site.model import Site, Tag
from bsn_rx.pipeline.replay import replay


def lone_site(site: Site, tag: Tag) -> Site:
    """The tag's core and subcarrier alone, which leaves room for any clock from the factory."""
    subcarrier = site.link.subcarriers[tag.subchannel or 0]
    link = site.link.model_copy(update={"subcarriers": (subcarrier,), "clock_ppm": FACTORY_PPM})
    core = next((core for core in site.receivers if core.id == tag.core), site.receivers[0])
    return Site(link=link, cores=(core,), tags=(tag.model_copy(update={"subchannel": 0}),))


def clock_errors_ppm(alone: Site, recordings: Sequence[Recording]) -> list[float]:
    """One for each packet of the site's one tag."""
    clocks = _Clocks(alone.tags[0].id)
    replay(alone, recordings, [clocks])
    if not clocks.errors_ppm:
        raise InputError(
            f"the recording holds no packet of tag {clocks.tag} within ±10% of "
            f"{alone.link.subcarriers[0] / alone.link.symbol_s / 1e3:.4g} kHz: record for longer "
            "than its interval, and see what `bsn inspect` finds"
        )
    return clocks.errors_ppm


class _Clocks(Observer):
    def __init__(self, tag: int) -> None:
        self.tag = tag
        self.errors_ppm: list[float] = []

    def on_frame(self, report: FrameReport) -> None:
        self.errors_ppm += [read.clock_ppm for read in report.readings if read.tag == self.tag]
