import resource
import signal
import time
from datetime import datetime

import numpy as np
import pytest
import sigmf

from bsn_rx.io.recordings.open import open_recording
from bsn_rx.io.recordings.writer import SigmfWriter, quantise
from bsn_rx.model.errors import BsnError
from bsn_rx.model.streams import Chunk

SAMPLES = np.random.default_rng(2).uniform(-0.99, 0.99, (1000, 4)).astype("f4").view(np.complex64)


def test_the_sigmf_package_reads_what_was_written(tmp_path):
    with SigmfWriter(tmp_path / "a.b", 1e6, 2, 867.5e6) as writer:
        writer.write(Chunk(SAMPLES[:400]))
        writer.write(Chunk(SAMPLES[400:], lost_before=77))
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "a.b.sigmf-meta"))
    theirs.validate()
    assert [capture["core:global_index"] for capture in theirs.get_captures()] == [0, 477]
    assert np.array_equal(theirs.read_samples().reshape(-1, 2), quantise(SAMPLES))
    assert np.abs((quantise(SAMPLES) - SAMPLES).view("f4")).max() <= 2**-16


def test_each_capture_says_when_it_began(tmp_path):
    with SigmfWriter(tmp_path / "a", 100, 2, 867.5e6) as writer:
        before_s = time.time()
        writer.write(Chunk(SAMPLES))
        writer.write(Chunk(SAMPLES, lost_before=50))
    captures = sigmf.sigmffile.fromfile(str(writer.paths[0])).get_captures()
    stamps = [datetime.strptime(c["core:datetime"], "%Y-%m-%dT%H:%M:%S.%f%z") for c in captures]
    assert before_s - 1e-6 <= stamps[0].timestamp() + 10 <= time.time()
    assert (stamps[1] - stamps[0]).total_seconds() == pytest.approx(10.5, abs=2e-6)


def test_it_plays_before_it_is_closed(tmp_path):
    with SigmfWriter(tmp_path / "a", 1e6, 2, 867.5e6) as writer:
        for lost in (0, 5, 0, 9):
            writer.write(Chunk(SAMPLES, lost))
        chunks = list(open_recording(tmp_path / "a").chunks(1000))
    assert [chunk.lost_before for chunk in chunks] == [0, 5, 0, 9]
    assert all(np.array_equal(chunk.samples, quantise(SAMPLES)) for chunk in chunks)


def test_values_beyond_full_scale_saturate_and_are_counted(tmp_path, caplog):
    with SigmfWriter(tmp_path / "a", 1e6, 1, 867.5e6) as writer:
        writer.write(Chunk(np.array([[2 - 2j], [complex(np.nan, 1)]], np.complex64)))
    assert np.fromfile(writer.paths[1], "<i2").tolist() == [32767, -32768, 0, 32767]
    assert "3 values did not fit" in caplog.text


@pytest.mark.parametrize(("size", "lost"), [(1000, 0), (1, 3)], ids=["samples", "metadata"])
def test_a_full_disk_leaves_a_playable_recording(size, lost, tmp_path, caplog):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_001, limits[1]))
    written = 0
    try:
        with pytest.raises(BsnError), SigmfWriter(tmp_path / "a", 1e6, 2, 867.5e6) as writer:
            for written in range(0, 1000 * size, size):  # noqa: B007
                writer.write(Chunk(SAMPLES[:size], lost))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert open_recording(tmp_path / "a").samples == written > 0
    assert not caplog.text
