"""A radio as the live core sees it, whatever its driver."""

from dataclasses import dataclass
from typing import Any

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.radio import Radio

# What a setting may come back off by. Synthesisers round; a gain has steps of up to 1 dB.
_RATE_TOLERANCE = 1e-6
_FREQUENCY_TOLERANCE_HZ = 100.0
_GAIN_TOLERANCE_DB = 0.501


@dataclass(frozen=True)
class Request:
    """What a core wants of its radio."""

    radio: Radio
    carrier_hz: float
    receive_channels: int
    transmit_channels: int  # idle ones included


@dataclass
class Device:
    """Configured GNU Radio blocks with one port per channel. Nothing streams yet."""

    source: Any | None
    sink: Any | None
    sample_rate_hz: float  # as read back

    def arm(self) -> int | None:
        """Call just before streaming. The Unix second at which both streams start, if known."""
        return None

    def time_s(self) -> float | None:
        """The radio's own Unix time, if it keeps one."""
        return None


def check_rate(radio: Radio, actual_hz: float) -> None:
    wanted_hz = radio.sample_rate_hz
    _check("sample_rate_hz", wanted_hz, actual_hz, _RATE_TOLERANCE * wanted_hz)


def check_frequency(wanted_hz: float, actual_hz: float) -> None:
    _check("carrier_hz", wanted_hz, actual_hz, _FREQUENCY_TOLERANCE_HZ)


def check_gain(
    key: str, wanted_db: float, actual_db: float, limits_db: tuple[float, float]
) -> None:
    low, high = limits_db
    _check(key, wanted_db, actual_db, _GAIN_TOLERANCE_DB, f" (its range is {low:g} to {high:g})")


def _check(key: str, wanted: float, actual: float, tolerance: float, note: str = "") -> None:
    if not abs(actual - wanted) <= tolerance:
        raise InputError(
            f"the radio answered `{key}` = {wanted:.10g} with {actual:.10g}{note}: "
            "set a value that it supports"
        )
