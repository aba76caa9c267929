"""The `[HOST:]PORT` of an output that serves."""

from bsn_rx.model.errors import InputError

LOOPBACK = "127.0.0.1"


def parse_address(text: str, flag: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and int(port) <= 65535):
        raise InputError(f"{flag} takes a port, or HOST:PORT to listen off loopback: not {text}")
    return host.strip("[]") or LOOPBACK, int(port)
