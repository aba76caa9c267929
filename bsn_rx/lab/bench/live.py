"""Whether a live core keeps up with its radio, and at what cost."""

import time
from dataclasses import dataclass

from bsn_rx.lab.bench.playback import Playback
from bsn_rx.model.observer import Observer, Summary


@dataclass(frozen=True)
class Sustained:
    seconds: float
    load: float  # processor time over air time, less that of the stand-in for the radio
    device_load: float  # that of the stand-in
    delivered: float  # the share of the packets in all that time
    losses: dict[str, int]  # overflows, underflows and dropped frames, by cause


def bench_live(seconds: float = 60.0) -> Sustained:
    playback, end = Playback(), _End()
    playback.run(seconds, end)
    source, site = playback.source, playback.site
    device_s, used_s = source.own_cpu_s, end.cpu_s - source.began_cpu_s
    packets = len(site.tags) * seconds / site.link.slot_s
    load, delivered = (used_s - device_s) / seconds, end.summary.readings / packets
    return Sustained(seconds, load, device_s / seconds, delivered, end.summary.losses)


class _End(Observer):
    def on_end(self, summary: Summary) -> None:
        self.summary, self.cpu_s = summary, time.process_time()
