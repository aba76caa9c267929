"""The part of a site that the receiver and the allocator may know."""

from dataclasses import dataclass

from bsn_rx.model.link import Link
from bsn_rx.model.site.control import Control


@dataclass(frozen=True, slots=True)
class ReceivingCore:
    id: int
    antennas: int


@dataclass(frozen=True, slots=True)
class ListedTag:
    id: int
    core: int | None
    training: int | None
    subchannel: int | None
    interval_s: float | None  # its own, or else the link's


@dataclass(frozen=True, slots=True)
class ReceiverSite:
    """It has no positions and no `[simulation]`, so that no result can lean on them."""

    link: Link
    receivers: tuple[ReceivingCore, ...]
    tags: tuple[ListedTag, ...]
    control: Control

    def sleeps(self, tag: ListedTag | None) -> bool:
        """Whether a tag answers only now and then. None stands for one that is not listed."""
        return self.link.timing == "free" or (tag or self.link).interval_s is not None
