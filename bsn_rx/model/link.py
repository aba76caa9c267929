"""The link's parameters and the frame's timing.

    commands | sync gap | guard | training, address, body | tail
               4 T      ^ 8 T                               >= 8 T
                        time zero

Our own transmitter lays frames on a grid of equal slots, each opening with a sync gap. Receivers
do not rely on that grid to find frames.
"""

from functools import lru_cache
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from bsn_rx.model.errors import InputError
from bsn_rx.model.formats import BsnFormat, PacketFormat
from bsn_rx.model.gen2 import MillerFormat
from bsn_rx.model.table import Table

GAP_SYMBOLS = 4
GUARD_SYMBOLS = 8
TAIL_SYMBOLS = 8
# Carrier beyond the shortest tail, so that cores a little out of step do not cut each other's.
SPARE_SYMBOLS = 4
ADDRESS_SYMBOLS = 16
MAX_ANTENNAS = 8
MAX_SUBCHANNELS = 64
CRYSTAL_PPM = 50
# How late a tag on a looser clock may begin its packet in a frame.
LATEST_START_SYMBOLS = 2


class Link(Table):
    """The `[link]` table of a site file."""

    carrier_hz: float = Field(gt=0)
    symbol_s: float = Field(ge=1e-7, le=1.0)
    subcarriers: tuple[int, ...] = Field(min_length=1, max_length=MAX_SUBCHANNELS)
    training_length: int = Field(ge=1, le=128)
    payload_bytes: int = Field(ge=0, le=255)
    clock_ppm: float = Field(default=CRYSTAL_PPM, ge=0, le=100_000)
    timing: Literal["frames", "free"] = "frames"
    interval_s: float | None = Field(default=None, gt=0)
    packet: Literal["bsn", "gen2-miller2", "gen2-miller4", "gen2-miller8"] = "bsn"

    @model_validator(mode="before")
    @classmethod
    def _gen2_defaults(cls, table: Any) -> Any:
        """A Gen2 reply has one preamble, and 2 bytes of payload or more."""
        if isinstance(table, dict) and table.get("packet", "bsn") != "bsn":
            return {"training_length": 1, "payload_bytes": 2} | table
        return table

    @model_validator(mode="after")
    def _fits_the_packet(self) -> "Link":
        if self.packet == "bsn":
            return self
        cycles = int(self.packet[-1]) // 2
        if self.subcarriers != (cycles,) or self.timing != "free":
            raise ValueError(
                f'"{self.packet}" needs `subcarriers = [{cycles}]` and `timing = "free"`, with '
                "`symbol_s` at half a bit"
            )
        return self

    @field_validator("subcarriers")
    @classmethod
    def _distinct_cycle_counts(cls, cycles: tuple[int, ...]) -> tuple[int, ...]:
        if min(cycles) < 1 or max(cycles) > 10_000 or len(set(cycles)) < len(cycles):
            raise ValueError("give distinct whole numbers of cycles per symbol, from 1 to 10000")
        return cycles

    @field_validator("training_length")
    @classmethod
    def _hadamard_order(cls, length: int) -> int:
        if length & (length - 1):
            raise ValueError("must be a power of two, as the rows come from a Hadamard matrix")
        return length

    @property
    def subchannels(self) -> int:
        return len(self.subcarriers)

    @property
    def format(self) -> PacketFormat:
        return _format(self.packet, self.training_length, self.payload_bytes)

    @property
    def own_clocks(self) -> bool:
        """Whether each packet's start and clock must be found, as no one symbol grid fits all."""
        return self.timing == "free" or self.clock_ppm > CRYSTAL_PPM

    @property
    def clock_tolerance(self) -> float:
        return self.clock_ppm * 1e-6

    @property
    def known_symbols(self) -> int:
        """Training and address: the part of a packet that follows from the site file."""
        return self.training_length + ADDRESS_SYMBOLS

    @property
    def packet_symbols(self) -> int:
        """Of the longest packet."""
        return self.format.longest

    @property
    def stretch_symbols(self) -> int:
        """How much later than a crystal's the packet of the slowest clock ends."""
        slower = self.clock_tolerance / (1 - self.clock_tolerance)
        return round((GUARD_SYMBOLS + self.packet_symbols) * slower)

    @property
    def slot_symbols(self) -> int:
        """With free timing there are no slots, and this is the length of the receiver's blocks."""
        packet = self.packet_symbols + self.stretch_symbols
        return GAP_SYMBOLS + GUARD_SYMBOLS + packet + TAIL_SYMBOLS + SPARE_SYMBOLS

    @property
    def slot_s(self) -> float:
        return self.slot_symbols * self.symbol_s

    def check_rate(self, sample_rate_hz: float) -> None:
        """Refuse a sample rate that cannot hold both sidebands of every subcarrier."""
        top_hz = max(self.subcarriers) / self.symbol_s
        if self.clock_ppm > CRYSTAL_PPM:
            top_hz *= 1 + self.clock_tolerance
        # Half a symbol rate on each side keeps the two sidebands of the top subcarrier orthogonal.
        needed_hz = 2 * top_hz + 1 / self.symbol_s
        if not sample_rate_hz >= needed_hz * (1 - 1e-9):
            raise InputError(
                f"the sample rate of {sample_rate_hz:g} Hz is too low for the subcarrier at "
                f"{top_hz:g} Hz: sample at {needed_hz:g} Hz or more, or check the rate, "
                "`symbol_s` and `subcarriers`"
            )

    def harmonic_collisions(self) -> list[tuple[int, int, int]]:
        """Each (source subchannel, odd harmonic, subchannel that it lands on)."""
        return [
            (source, high // low, target)
            for source, low in enumerate(self.subcarriers)
            for target, high in enumerate(self.subcarriers)
            if high > low and high % low == 0 and (high // low) % 2
        ]


@lru_cache
def _format(packet: str, training_length: int, payload_bytes: int) -> PacketFormat:
    return BsnFormat(training_length, payload_bytes) if packet == "bsn" else MillerFormat()
