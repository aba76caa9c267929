"""The `[network]` table."""

import ipaddress
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from bsn_rx.model.table import Table


class Network(Table):
    estimator: str = "127.0.0.1:5760"  # where cores in other processes find it
    listen: str | None = None  # where it binds, if not at that address
    keys: str | None = None  # folder made by `bsn keys`, relative to the site file
    # A bound on the delays outside the transmit buffer: radios, drivers, network and estimator.
    delay_s: float = Field(default=0.1, ge=0.001, le=10)

    @field_validator("estimator", "listen")
    @classmethod
    def _host_and_port(cls, address: str | None) -> str | None:
        if address is not None:
            split_address(address)
        return address

    @model_validator(mode="after")
    def _keys_off_loopback(self) -> "Network":
        for address in (self.estimator, self.listen):
            if address and self.keys is None and not is_loopback(split_address(address)[0]):
                raise ValueError(
                    f'{address} is not on loopback, so the links need keys: add keys = "keys" '
                    "and run `bsn keys SITE`"
                )
        return self

    def keys_folder(self, site_file: Path) -> Path | None:
        return None if self.keys is None else site_file.parent / Path(self.keys).expanduser()


def split_address(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + address)
        if parts.hostname and parts.port and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError('give a host and a port, as in "192.168.1.10:5760"')


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
