"""A radio as the live core sees it, whatever its driver."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.radio import Radio
from bsn_rx.radio.graph.guard import Faults

# What a setting may come back off by. Synthesisers round; a gain has steps of up to 1 dB.
_RATE_TOLERANCE = 1e-6
_FREQUENCY_TOLERANCE_HZ = 100.0
_GAIN_TOLERANCE_DB = 0.501
# Drivers' exceptions reach Python as RuntimeError, so only their words tell the kinds apart.
_BROKEN_LINK = re.compile(r"IOError|USBError|OSError|time(d )?out|no devices? found", re.IGNORECASE)


class RadioLost(BsnError):
    """The streams have failed in a way that opening the radio afresh may cure."""


@dataclass(frozen=True)
class Request:
    """What a core wants of its radio."""

    radio: Radio
    carrier_hz: float
    receive_channels: int
    transmit_channels: int  # idle ones included

    @property
    def centre_hz(self) -> float:
        """The frequency that lies at 0 Hz in the samples."""
        return self.carrier_hz - self.radio.baseband_offset_hz


@dataclass
class Device:
    """Configured GNU Radio blocks with one port per channel. Nothing streams yet."""

    source: Any | None
    sink: Any | None
    sample_rate_hz: float  # as read back
    cautions: list[str] = field(default_factory=list)  # each reads "fact: fix"
    faults: Faults = field(default_factory=Faults)
    underflows: int = 0  # those that the radio itself has reported
    busy_at: float = 0.0  # when it last showed that it is alive while it had no samples to give

    def join(self, top: Any) -> None:
        """Add to the flowgraph whatever the driver needs beside its source and sink."""

    def arm(self, lead_s: float) -> int | None:
        """Call just before streaming. The Unix second at which both streams start, if known."""
        return None

    def settle(self) -> None:
        """Call once the streams run, and before the carrier comes on."""

    def time_s(self) -> float | None:
        """The radio's own Unix time, if it keeps one."""
        return None

    def close(self) -> None:
        """Drivers hand out the same handle, dead or not, for as long as any block holds it."""
        self.source = self.sink = None


@contextmanager
def setting(key: str, value: object) -> Iterator[None]:
    """Blames the site's `key` for a driver's exception, unless the link to the radio broke."""
    try:
        yield
    except (RuntimeError, ValueError, IndexError) as error:
        if _BROKEN_LINK.search(str(error)):
            raise
        shown = f'"{value}"' if isinstance(value, str) else value
        raise InputError(
            f"the radio refused `{key}` = {shown} ({one_line(error)}): set a value that it supports"
        ) from None


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())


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


def check_choice(key: str, wanted: str, choices: list[str]) -> None:
    if choices and wanted not in choices:
        listed = ", ".join(f'"{each}"' for each in choices)
        raise InputError(f'the radio has no `{key}` = "{wanted}": choose among {listed}')


def _check(key: str, wanted: float, actual: float, tolerance: float, note: str = "") -> None:
    if not abs(actual - wanted) <= tolerance:
        raise InputError(
            f"the radio answered `{key}` = {wanted:.10g} with {actual:.10g}{note}: "
            "set a value that it supports"
        )
