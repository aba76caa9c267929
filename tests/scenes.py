"""Runs the receiver on simulated air and scores it against what the tags sent."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.estimator.align import FrameSet
from bsn_rx.estimator.estimator import Estimator
from bsn_rx.lab.sim.air import Air
from bsn_rx.model.site.simulation import Simulation
from bsn_rx.model.streams import Chunk


def with_simulation(site, **settings):
    return site.model_copy(update={"simulation": Simulation(**settings)})


def listen(site, frames, seed=0):
    """Each frame's truth and the cores' vectors."""
    air = Air(site, seed)
    chains = [FrontEnd(site.link, c.id, c.antennas, air.sample_rate_hz) for c in site.receivers]
    heard = []
    while len(heard) < frames:
        slot = air.step()
        pairs = zip(chains, slot.samples, strict=True)
        found = [frame for chain, samples in pairs for frame in chain.push(Chunk(samples))]
        if slot.truth:
            assert len(found) == len(chains)
            heard.append((slot.truth, found))
    return heard


def together(frames):
    time_s = next(frame.time_s for frame in frames if frame)
    return FrameSet(time_s, frames, np.zeros(len(frames), int))


@dataclass
class Scored:
    truths: list
    reports: list
    delivered: float


def decode(site, frames, seed=0, detector="best", told=None):
    """Fails on any wrong or repeated reading. `told` is the site that the receiver is given."""
    estimator, truths, reports = Estimator((told or site).for_receiver(), detector), [], []
    for truth, found in listen(site, frames, seed):
        report = estimator.process(together(found))
        sent = zip(truth.packets, truth.subchannels.tolist(), strict=True)
        sent = {(p.tag, p.seq, p.payload, subchannel) for p, subchannel in sent}
        read = [(r.tag, r.seq, r.payload, r.subchannel) for r in report.readings]
        assert set(read) <= sent and len(set(read)) == len(read)
        truths.append(truth)
        reports.append(report)
    count = sum(len(report.readings) for report in reports)
    return Scored(truths, reports, count / max(1, sum(len(truth.packets) for truth in truths)))
