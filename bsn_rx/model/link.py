"""The link's parameters and the frame's timing.

    commands | sync gap | guard | training, address, body | tail
               4 T      ^ 8 T                               >= 8 T
                        time zero

Our own transmitter lays frames on a grid of equal slots, each opening with a sync gap. Receivers
do not rely on that grid to find frames.
"""

from pydantic import Field, field_validator

from bsn_rx.model.errors import InputError
from bsn_rx.model.table import Table

GAP_SYMBOLS = 4
GUARD_SYMBOLS = 8
TAIL_SYMBOLS = 8
# Carrier beyond the shortest tail, so that cores a little out of step do not cut each other's.
SPARE_SYMBOLS = 4
ADDRESS_SYMBOLS = 16
MAX_ANTENNAS = 8
MAX_SUBCHANNELS = 64


class Link(Table):
    """The `[link]` table of a site file."""

    carrier_hz: float = Field(gt=0)
    symbol_s: float = Field(ge=1e-7, le=1.0)
    subcarriers: tuple[int, ...] = Field(min_length=1, max_length=MAX_SUBCHANNELS)
    training_length: int = Field(ge=1, le=128)
    payload_bytes: int = Field(ge=0, le=255)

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
    def known_symbols(self) -> int:
        """Training and address: the part of a packet that follows from the site file."""
        return self.training_length + ADDRESS_SYMBOLS

    @property
    def packet_symbols(self) -> int:
        return self.known_symbols + 8 * (1 + self.payload_bytes + 4)

    @property
    def slot_symbols(self) -> int:
        return GAP_SYMBOLS + GUARD_SYMBOLS + self.packet_symbols + TAIL_SYMBOLS + SPARE_SYMBOLS

    @property
    def slot_s(self) -> float:
        return self.slot_symbols * self.symbol_s

    def check_rate(self, sample_rate_hz: float) -> None:
        """Refuse a sample rate that cannot hold both sidebands of every subcarrier."""
        top_hz = max(self.subcarriers) / self.symbol_s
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
