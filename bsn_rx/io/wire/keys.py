"""CURVE keys: one pair for the estimator and one for each core, as ZeroMQ certificates."""

import os
import struct
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site

ESTIMATOR = "estimator"
_PUBLIC, _SECRET = ".key", ".key_secret"
_KEY_CHARACTERS = 40


@dataclass(frozen=True)
class Keys:
    """One party's own pair, and the public keys of those it may talk to, by name."""

    public: bytes
    secret: bytes = field(repr=False)
    peers: dict[str, bytes]


def core_name(core_id: int) -> str:
    return f"core{core_id}"


def create_keys(folder: Path, site: Site) -> list[str]:
    """Make the pairs that the site lacks and return their names. No key is ever replaced."""
    from zmq.auth import create_certificates

    names = [ESTIMATOR, *(core_name(core.id) for core in site.cores)]
    missing = [
        name
        for name in names
        if not any((folder / (name + suffix)).exists() for suffix in (_PUBLIC, _SECRET))
    ]
    # Secrets must not be readable by others even for a moment.
    umask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in missing:
            create_certificates(folder, name)
    finally:
        os.umask(umask)
    return missing


def core_keys(folder: Path, core_id: int) -> Keys:
    return _load(folder, core_name(core_id), [ESTIMATOR])


def estimator_keys(folder: Path, site: Site) -> Keys:
    return _load(folder, ESTIMATOR, [core_name(core.id) for core in site.cores])


def _load(folder: Path, own: str, peers: list[str]) -> Keys:
    _, secret = _read(folder / (own + _SECRET))
    if secret is None:
        raise InputError(f"{folder / (own + _SECRET)} holds no secret key: copy it again")
    public_keys = {peer: _read(folder / (peer + _PUBLIC))[0] for peer in peers}
    return Keys(zmq.curve_public(secret), secret, public_keys)


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate
    from zmq.utils import z85

    if not path.is_file():
        raise InputError(
            f"the key {path} is missing: run `bsn keys SITE` on one host and copy it from there"
        )
    try:
        pair = load_certificate(path)
        for key in pair:
            if key is not None and (len(key) != _KEY_CHARACTERS or not z85.decode(key)):
                raise ValueError
    except (ValueError, KeyError, IndexError, struct.error):
        raise InputError(f"{path} is not a CURVE key: copy it again") from None
    return pair
