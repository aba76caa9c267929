import numpy as np
import pytest

from bsn_rx.dsp.detect.signature import signature


@pytest.mark.parametrize(("antennas", "size"), [(1, 1.0), (3, 1e-12), (4, 1e6)])
def test_the_kernel_gives_the_products_of_the_last_symbols(antennas, size):
    parts = np.random.default_rng(1).normal(size=(2, 5, 2, antennas, 70))
    vectors = parts[0] + 1j * parts[1]
    check = vectors[..., -32:]
    products = np.einsum("cpam,cpan->cmn", check, check.conj()).real[:, np.eye(32) < np.tri(32).T]
    plain = products / np.linalg.norm(products, axis=1, keepdims=True) / np.sqrt(5)
    assert np.allclose(signature((size * vectors).astype(np.complex64)), plain.ravel(), atol=1e-6)
