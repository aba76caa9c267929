"""Packet formats: what a receiver must know to find a packet and to trust it."""

from typing import Protocol

import numpy as np

from bsn_rx.model import packet
from bsn_rx.model.packet import Packet


class PacketFormat(Protocol):
    """Symbols are ±1, one for each period T. Soft symbols are log-likelihood ratios of +1.

    preambles  float32 [rows, symbols]: a packet opens with one of these, its training row
    shortest   the fewest symbols in a packet, its preamble included
    longest    the most
    addressed  whether a packet names its tag and counts `seq`; if not, both are 0 when read

    A format may also have `lead_in`: a number of copies of its first symbol that may come before.
    """

    preambles: np.ndarray
    shortest: int
    longest: int
    addressed: bool

    def symbols(self, sent: Packet, training: int) -> np.ndarray:
        """All that a tag sends, as float32."""

    def length(self, soft: np.ndarray) -> int:
        """The length of the packet that begins with these `shortest` symbols, if it goes on."""

    def read(self, soft: np.ndarray) -> Packet | None:
        """The packet in exactly these symbols, or None if its check fails."""


class BsnFormat:
    """Our own, as laid out in `packet.py`."""

    addressed = True

    def __init__(self, training_length: int, payload_bytes: int) -> None:
        self.preambles = packet.training_rows(training_length)
        self.shortest = self.longest = training_length + 8 * (2 + 1 + payload_bytes + 4)

    def symbols(self, sent: Packet, training: int) -> np.ndarray:
        return packet.packet_symbols(sent, training, len(self.preambles))

    def length(self, soft: np.ndarray) -> int:
        return self.longest

    def read(self, soft: np.ndarray) -> Packet | None:
        return packet.decode(np.packbits(soft[len(self.preambles) :] < 0).tobytes())
