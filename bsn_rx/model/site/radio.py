"""The `[cores.radio]` table."""

import re
from typing import Literal

from pydantic import Field, model_validator

from bsn_rx.model.site.network import split_address
from bsn_rx.model.table import Table

# Without UHD the offset reaches the front end as a carrier offset, which it tracks to 50 kHz.
_MAX_OFFSET_HZ = 40e3
# The KrakenSDR only receives, and its DAQ has no such settings.
_KRAKEN_KEYS = {"driver", "device", "sample_rate_hz", "lo_offset_hz", "receive_gain_db"}
OWN_SOURCES = None, "internal", "none"


class Radio(Table):
    driver: Literal["uhd", "soapy", "kraken"]
    device: str = ""  # the driver's own arguments, or the KrakenSDR's host and port
    stream: str = ""  # the driver's own stream arguments
    sample_rate_hz: float = Field(default=1e6, gt=0, le=1e9)
    bandwidth_hz: float | None = Field(default=None, gt=0)
    lo_offset_hz: float = 0.0
    clock_source: str | None = None
    time_source: str | None = None
    receive_gain_db: float = 0.0
    receive_port: str | None = None
    receive_subdev: str | None = None
    transmit_gain_db: float | None = None  # nothing is transmitted without it
    transmit_port: str | None = None
    transmit_subdev: str | None = None
    idle_transmit_channels: int = Field(default=0, ge=0, le=7)  # opened, and sent zeros
    transmit_buffer_s: float = Field(default=0.1, ge=0.005, le=2.0)

    @model_validator(mode="after")
    def _fits_the_driver(self) -> "Radio":
        if self.driver == "soapy":
            if not self.soapy_driver:
                raise ValueError('`device` must name a SoapySDR driver, as in "driver=lime"')
            if self.receive_subdev or self.transmit_subdev:
                raise ValueError('`receive_subdev` and `transmit_subdev` are for driver = "uhd"')
        if self.driver == "kraken":
            try:
                split_address(self.device)
            except ValueError:
                raise ValueError('`device` is the DAQ\'s address, as in "127.0.0.1:5000"') from None
            if others := sorted(self.model_dump(exclude_defaults=True).keys() - _KRAKEN_KEYS):
                raise ValueError(f"a KrakenSDR has no `{others[0]}`: remove it")
        if abs(self.baseband_offset_hz) > _MAX_OFFSET_HZ:
            raise ValueError(f"without UHD `lo_offset_hz` is within ±{_MAX_OFFSET_HZ:g}")
        return self

    @property
    def soapy_driver(self) -> str | None:
        """The last that `device` names, as SoapySDR reads it."""
        names = re.findall(r"driver *= *(\w+)", self.device)
        return names[-1] if names and self.driver == "soapy" else None

    @property
    def baseband_offset_hz(self) -> float:
        """Where the carrier lies in the samples. UHD takes the LO offset out in the radio."""
        return 0.0 if self.driver == "uhd" else -self.lo_offset_hz

    @property
    def shares_reference(self) -> bool:
        """Frequency and time come from outside, and the driver can start on time."""
        sources = self.clock_source, self.time_source
        return self.driver == "uhd" and not any(source in OWN_SOURCES for source in sources)
