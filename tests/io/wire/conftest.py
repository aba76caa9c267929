import numpy as np
import pytest

from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import CoreFrame, Health

LINK = {
    "carrier_hz": 868e6,
    "symbol_s": 1e-4,
    "subcarriers": [10, 12, 14],
    "training_length": 8,
    "payload_bytes": 4,
}


@pytest.fixture
def site():
    return Site(link=LINK, cores=[{"id": 1, "antennas": 2}, {"id": 7, "antennas": 2}])


@pytest.fixture(scope="session")
def frame():
    def make(number=0, core=1, antennas=2):
        parts = np.random.default_rng(number).standard_normal((3, 2, antennas, 192), np.float32)
        noise = np.array([1, 2, 3], np.float32)
        health = Health(cfo_hz=-3.5, overflows=2)
        vectors = parts.view(np.complex64)
        return CoreFrame(core, number, 1.8e9 + number / 100, vectors, noise, b"\x01\x02", health)

    return make
