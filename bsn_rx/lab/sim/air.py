"""The air between cores and tags, one slot at a time."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import TYPE_CHECKING

from bsn_rx.lab.sim.carriers import SharedCarrier
from bsn_rx.lab.sim.medium import Medium
from bsn_rx.lab.sim.plain import PlainCarriers
from bsn_rx.lab.sim.streams import Streams
from bsn_rx.lab.sim.truth import Slot, Truth
from bsn_rx.model.downlink import Message
from bsn_rx.model.link import GAP_SYMBOLS
from bsn_rx.model.site.model import Site

if TYPE_CHECKING:
    from bsn_rx.lab.sim.steered import SteeredCarriers


class Air:
    """`site` is the network as it really is; a receiver may see only `given_site`.

    `first_slot` lets a framed site with one shared carrier begin just before the slot number wraps.
    """

    def __init__(self, site: Site, seed: int = 0, first_slot: int = 0) -> None:
        self._medium, self._seed = Medium(site, seed), seed
        self.given_site, self.site = site, self._medium.site
        self.sample_rate_hz = self._medium.sample_rate_hz
        self.carriers: SharedCarrier | PlainCarriers | SteeredCarriers
        if site.link.timing == "free":
            self.carriers = PlainCarriers(self.site, self.sample_rate_hz, Streams(seed))
        elif site.simulation.oscillator_ppm:
            from bsn_rx.lab.sim import steered

            self.carriers = steered.SteeredCarriers(self.site, self.sample_rate_hz, Streams(seed))
        else:
            self.carriers = SharedCarrier(self.site, self.sample_rate_hz, Streams(seed))
        self._slot, self._frames, self._waited = first_slot, 0, 0

    def schedule(self, message: Message) -> bool:
        """Have every core send a message. False if its slots have passed or are taken."""
        return self.carriers.schedule(message)

    def slots(self, frames: int, stopped: Callable[[], bool] = lambda: False) -> Iterator[Slot]:
        """A run of this many more frames, or fewer once `stopped`. Its end cuts no packet."""
        link, last = self.site.link, self._frames + frames
        while self._frames < last:
            if stopped():
                if link.timing == "frames":
                    return
                last = self._frames + 1  # lets the packets on the air end
            self._medium.end_s = last * link.slot_s
            yield self.step()

    def step(self) -> Slot:
        link, slot = self.site.link, self._slot
        has_frame = self.carriers.advance(slot, Streams(self._seed, self._frames))
        self._waited = 0 if has_frame else self._waited + 1
        streams = Streams(self._seed, self._frames, self._waited)
        self._slot, self._frames = slot + 1, self._frames + has_frame
        samples, bursts, channels = self._medium.carry(self.carriers, slot, streams)
        if not isinstance(self.carriers, SharedCarrier | PlainCarriers):
            self.carriers.hear(samples)
        if not has_frame:
            return Slot(slot, samples, None)
        gap_symbols = GAP_SYMBOLS if link.timing == "frames" else 0
        truth = Truth(
            **{field.name: getattr(bursts, field.name) for field in fields(bursts)},
            frame=streams.frame,
            time_s=slot * link.slot_s + gap_symbols * link.symbol_s,
            channels=channels,
        )
        return Slot(slot, samples, truth)
