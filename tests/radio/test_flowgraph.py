"""The block in a real flowgraph, over real ZeroMQ."""

from contextlib import closing

import numpy as np
import pytest

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.dsp.frontend.correlator import Correlator
from bsn_rx.io.recordings.open import open_recording
from bsn_rx.model.site.model import Core, Site
from bsn_rx.model.streams import Chunk, CoreFrame
from bsn_rx.pipeline.frontends import FrontEnds, play
from bsn_rx.pipeline.streams import Feed
from tests.waveform import LINK, receive, transmit


class Collector(list):
    def add(self, *records):
        self.extend(each for each in records if isinstance(each, CoreFrame))

    def set_absent(self, core):
        pass


def through_flowgraph(chunks, antennas, rate_hz=1e6):
    site, frames = Site(link=LINK, cores=(Core(id=1, antennas=antennas),)), Collector()
    feed = Feed(rate_hz)
    for chunk in [*chunks, None]:
        feed.put(chunk)
    with closing(FrontEnds(site, [feed], frames)) as front_ends:
        while front_ends.running:
            front_ends.deliver()
    return frames


@pytest.mark.parametrize(("antennas", "size"), [(1, 333), (2, 9000), (4, 10**7)])
def test_the_block_gives_what_the_kernels_give_to_the_last_frame(antennas, size):
    # More frames than the buffers hold, with a break, ending right after a packet.
    samples = transmit(frames=40, antennas=antennas, cfo_hz=900, noise_density=1e-13)[:-1400]
    chunks = [
        Chunk(part[at : at + size], lost if at == 0 else 0)
        for part, lost in [(samples[:100_000], 0), (samples[100_500:], 500)]
        for at in range(0, len(part), size)
    ]
    plain = FrontEnd(LINK, 1, antennas, 1e6)
    wanted = [frame for chunk in chunks for frame in plain.push(chunk)] + plain.flush()
    assert len(wanted) == 40 and sum(frame.vectors is None for frame in wanted) == 1
    for got, frame in zip(through_flowgraph(chunks, antennas), wanted, strict=True):
        assert (got.frame, got.time_s) == (frame.frame, frame.time_s)
        assert np.array_equal(got.vectors, frame.vectors)


def test_frames_longer_than_the_sources_buffer_come_through():
    samples = transmit(frames=3, rate_hz=3e7)
    frames, wanted = through_flowgraph([Chunk(samples)], 2, 3e7), receive(samples, 3e7)
    assert len(wanted) == 3
    for got, frame in zip(frames, wanted, strict=True):
        assert np.array_equal(got.vectors, frame.vectors)


@pytest.mark.parametrize(("suffix", "files"), [("cs16", 1), ("cs16", 3), ("cf32", 1), ("cf32", 3)])
def test_files_read_in_place_give_what_their_samples_give_as_chunks(tmp_path, suffix, files):
    # Enough frames to go round the flowgraph's buffer.
    sent = transmit(frames=60, antennas=3, cfo_hz=900, noise_density=1e-13).view(np.float32)
    shorts = np.round(sent * 20000 / np.abs(sent).max()).astype(np.int16)
    floats = shorts.astype(np.float32) / 32768
    paths = [tmp_path / f"{index}.{suffix}" for index in range(files)]
    stored = shorts if suffix == "cs16" else floats
    for path, part in zip(paths, np.hsplit(stored, files), strict=True):
        part.tofile(path)
    recording = open_recording(paths, rate_hz=1e6, channels=3 // files)
    assert recording.number == stored.dtype
    site, frames = Site(link=LINK, cores=(Core(id=1, antennas=3),)), Collector()
    for _ in play(site, [recording], frames, apart=True):
        pass
    wanted = receive(floats.view(np.complex64))
    assert len(wanted) == 60
    for got, frame in zip(frames, wanted, strict=True):
        assert got.time_s == frame.time_s and np.array_equal(got.vectors, frame.vectors)


def test_an_error_in_a_block_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(Correlator, "process", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        through_flowgraph([Chunk(transmit(frames=40))], 2)
