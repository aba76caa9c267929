"""Simulated tags behind a radio's streams, for running the live path without hardware."""

import math

import numpy as np

from bsn_rx.lab.sim.layout import lit_by_generators
from bsn_rx.lab.sim.medium import Medium
from bsn_rx.lab.sim.sampled import SampledCarriers, per_core
from bsn_rx.lab.sim.streams import Streams
from bsn_rx.model.packet import Packet
from bsn_rx.model.site.model import Site


class LiveAir:
    """Driven only by transmit samples, in chunks of any size and with frames anywhere in them.

    Oscillator errors move the carriers, but all streams keep one sample rate. The frame numbers in
    `[simulation]` count slots of air time.

    With free timing and no transmitting core, a generator beside each core gives the carrier,
    and only the lengths of the transmit streams count.

    sent        every packet so far; with free timing, the latest may still be on the air
    placements  by tag id, the training row and subchannel of its latest packet
    """

    def __init__(self, site: Site, seed: int = 0) -> None:
        self._medium, self._seed = Medium(site, seed), seed
        self.site, self.sample_rate_hz = self._medium.site, self._medium.sample_rate_hz
        self.delay_samples = math.ceil(site.link.slot_s * self.sample_rate_hz) + 1
        self.sent: list[Packet] = []
        self.placements: dict[int, tuple[int, int]] = {}
        errors = per_core(site, "oscillator_ppm") * 1e-6
        rates_hz = np.full(len(errors), self.sample_rate_hz)
        self._carriers = SampledCarriers(site, errors, rates_hz, np.zeros(len(errors)))
        self._slot = 0
        self._idle = float(lit_by_generators(site))
        self._unsent = np.zeros((len(errors), 0), np.complex64)
        self._received = [
            np.zeros((self.delay_samples, core.antennas), np.complex64) for core in site.receivers
        ]

    def push(self, transmitted: list[np.ndarray]) -> list[np.ndarray]:
        """[n, antennas] by Site.cores in, by Site.receivers out. Only antenna 0 is sent."""
        count = len(transmitted[0])
        idle = np.full(count, self._idle)
        firsts = [each[:, 0] if each.shape[1] and not self._idle else idle for each in transmitted]
        self._unsent = np.hstack([self._unsent, np.array(firsts, np.complex64)])
        slot_s = self.site.link.slot_s
        while (size := self._carriers.wanted(0, (self._slot + 1) * slot_s)) <= len(self._unsent[0]):
            self._carry(size)
        heard = [samples[:count] for samples in self._received]
        self._received = [samples[count:] for samples in self._received]
        return heard

    def _carry(self, size: int) -> None:
        for core, samples in enumerate(self._unsent):
            self._carriers.load(core, samples[:size])
        streams = Streams(self._seed, self._slot)
        heard, bursts, _ = self._medium.carry(self._carriers, self._slot, streams)
        self._unsent, self._slot = self._unsent[:, size:], self._slot + 1
        self._received = [np.vstack(pair) for pair in zip(self._received, heard, strict=True)]
        self.sent += bursts.packets
        places = zip(bursts.training.tolist(), bursts.subchannels.tolist(), strict=True)
        self.placements.update(zip((packet.tag for packet in bursts.packets), places, strict=True))
