"""A detector of your own against the paper's zero forcing, on the same simulated frames."""

import numpy as np

import bsn_rx


def least_squares(vectors, known):
    """For each tag, the real filter that best turns the signals into its known symbols."""
    signals = vectors.reshape(-1, vectors.shape[-1])  # cosine and sine, at every antenna
    signals = np.vstack([signals.real, signals.imag])
    filters, *_ = np.linalg.lstsq(signals[:, : known.shape[1]].T, known.T, rcond=None)
    return filters.T @ signals


site = bsn_rx.example_site(cores=1, tags_per_core=20, antennas=2)
for detector in ("zf", least_squares):
    run = bsn_rx.simulate(site, frames=30, seed=1, detector=detector, policy="none")
    name = run.summary["detector"]
    sinr_db = 10 * np.log10(np.median(run.sinr[name][run.counts > 0]))
    print(f"{name}: {run.score['delivery']:.1%} delivered, median SINR {sinr_db:.1f} dB")
