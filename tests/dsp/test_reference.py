"""The compiled detectors against the plain ones, on vectors made from the model itself."""

import numpy as np
import pytest

from bsn_rx.dsp import reference
from bsn_rx.dsp.detect import paper
from bsn_rx.dsp.detect.best import Best
from bsn_rx.dsp.detect.scene import Hints
from bsn_rx.lab.sim.layout import DEFAULT_LINK
from bsn_rx.model.detection import Expected
from bsn_rx.model.packet import Packet, packet_symbols
from bsn_rx.model.streams import CoreFrame, Health

LINK = DEFAULT_LINK.model_copy(update={"subcarriers": (8,)})
NO_HINTS = Hints(np.zeros((0, 24), np.float32), np.zeros(0, np.int64))


def scene(tags, antennas, noise, seed=0):
    """The vectors of one subchannel, what was sent, and what the detector is told."""
    rng, ids = np.random.default_rng(seed), np.arange(1, tags + 1)
    sent = np.array([packet_symbols(Packet(int(k), 0, rng.bytes(4)), k % 8, 8) for k in ids])
    g, phase = rng.normal(size=(antennas, tags, 2)) @ [1, 1j], rng.uniform(0, 2 * np.pi, tags)
    vectors = np.array([g * np.cos(phase) @ sent, -g * np.sin(phase) @ sent])
    vectors += noise * rng.normal(size=(*vectors.shape, 2)) @ [1, 1j]
    expected = Expected(ids, 0 * ids, 0 * ids, sent[:, :24].copy())
    return vectors[None].astype(np.complex64), sent, expected


@pytest.mark.parametrize(("tags", "antennas"), [(1, 1), (3, 4), (4, 4), (6, 2)])
@pytest.mark.parametrize("detector", ["mrc", "zf"])
def test_the_papers_channels_outputs_and_sinr(detector, tags, antennas):
    vectors, sent, expected = scene(tags, antennas, noise=0.1)
    frame = CoreFrame(1, 0, 0.0, vectors, np.ones(1, np.float32), b"", Health())
    ours = paper.filter_cells([frame], expected, sent, (antennas, 96), detector)
    channels, rest = reference.fit_channels(vectors[0, 0].astype(complex), sent)
    filters = getattr(reference, detector)(channels)
    gains = (filters.conj() * channels).sum(axis=1, keepdims=True).real
    assert ours.channels == pytest.approx(channels, abs=1e-3)
    assert ours.output == pytest.approx(filters.conj() @ vectors[0, 0] / gains, abs=0.02)
    wanted = reference.sinr(filters, channels, rest)
    assert ours.sinr[paper.DETECTORS.index(detector)] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_best_has_the_output_of_the_plain_filter_noise_and_all(seed):
    vectors, sent, expected = scene(3, 4, noise=0.5, seed=seed)
    detection, _ = Best(LINK, [4]).detect([vectors], expected, NO_HINTS)
    rows = reference.real_rows(*vectors[0].astype(complex))
    assert detection.good.all()
    for tag, symbols in enumerate(sent):
        power = np.sum((rows @ symbols / 96) ** 2)
        plain = reference.mmse_output(rows, symbols, sent[:tag], 0.01 * 96 * power)
        errors = plain / np.mean(plain * symbols) - symbols, detection.output[tag].real - symbols
        assert np.linalg.norm(errors[0] - errors[1]) < 0.15 * np.linalg.norm(errors[0])


def test_the_plain_idea_reads_twice_as_many_tags_as_antennas_and_zf_does_not():
    vectors, sent, expected = scene(8, 4, noise=0.1)
    rows, read = reference.real_rows(*vectors[0].astype(complex)), np.zeros((0, 96))
    for known in expected.known:
        read = np.vstack([read, reference.best(rows, known, read, loading=5.0)])
    assert (read == sent).all()
    assert Best(LINK, [4]).detect([vectors], expected, NO_HINTS)[0].good.all()
    filters = reference.zf(reference.fit_channels(vectors[0, 0], sent)[0])
    assert (np.sign((filters.conj() @ vectors[0, 0]).real) == sent).all(axis=1).mean() <= 0.5
