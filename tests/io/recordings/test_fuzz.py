"""Whatever is done to a file, it is read or refused, in bounded time and memory."""

import os
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from bsn_rx.io.recordings.open import open_recording
from bsn_rx.model.errors import InputError
from tests.io.recordings.test_formats import ALL_FORMS, COUNTS

ROUNDS = int(os.environ.get("BSN_ROUNDS", 40))
EXTREMES = [
    b"\xff" * 8,
    b"\xff\xff\xff\x7f",
    bytes(4),
    b"\x01\0\0\0",
    b"9" * 12,
    b"-1",
    b"[[",
    b"1e999",
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Most of what is parsed lies near the start, or for a zip near the end.
        at = int(rng.integers(min(len(data), rng.choice([64, 600, 1 << 30]))))
        at = at if rng.random() < 0.85 else len(data) - 1 - at
        new = rng.bytes(1) if rng.random() < 0.6 else EXTREMES[rng.integers(len(EXTREMES))]
        data[at : at + len(new)] = new
    return data[: rng.integers(len(data))] if rng.random() < 0.2 else data


@pytest.mark.parametrize(
    "form",
    [
        "header bytes",
        "archive",
        "collection",
        "compressed collection",
        "rf64",
        "gnuradio inline",
        "gnuradio detached per antenna",
        "numpy",
        "numpy antennas first",
        "numpy archive",
        "matlab",
        "compressed matlab",
        "sdrangel",
        "portapack",
        "bladerf text",
        "wav parts",
    ],
)
def test_a_damaged_file_is_read_or_refused(form, tmp_path):
    paths, flags = ALL_FORMS[form](tmp_path, COUNTS[:200, :2])
    rng, files = np.random.default_rng(0), open_recording(paths, **flags).paths
    tracemalloc.start()
    for _ in range(ROUNDS):
        path = files[rng.integers(len(files))]
        whole = path.read_bytes()
        path.write_bytes(damaged(whole, rng))
        with suppress(InputError):
            assert (
                sum(len(each.samples) for each in open_recording(paths, **flags).chunks(99)) < 1e5
            )
        path.write_bytes(whole)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
