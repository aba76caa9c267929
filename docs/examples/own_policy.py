"""An allocation policy of your own against the paper's Max-Sum, judged on fresh frames."""

import numpy as np

import bsn_rx


def spread(sinr, cores, groups):
    """Weakest tags first, each on its best subchannel among the least loaded in its cell."""
    chosen = np.full(len(sinr), -1)
    for tag in np.argsort(sinr.mean(axis=1)):
        neighbours = chosen[(cores == cores[tag]) & (chosen >= 0)]
        load = np.bincount(neighbours, minlength=sinr.shape[1]).astype(float)
        load[chosen[(groups == groups[tag]) & (chosen >= 0)]] = np.inf
        chosen[tag] = np.argmax(np.where(load == load.min(), sinr[tag], -1))
    return chosen


# Noise that falls away from the carrier makes every tag want the same few subchannels.
site = bsn_rx.vary(
    bsn_rx.example_site(cores=1, tags_per_core=20),
    {"simulation.noise_corner_hz": 1e6, "simulation.noise_slope_db_per_decade": 30},
)
frames, settled = 100, 50  # the tags hop while they are measured, and are then sent to their places
for name, policy in (("Max-Sum", "paper"), ("spread", spread)):
    run = bsn_rx.simulate(site, frames, seed=1, detector="zf", policy=policy)
    fresh = sum(reading.frame >= settled for reading in run.readings)
    load = np.bincount(list(run.allocation.values()), minlength=8)
    print(f"{name}: {fresh / (20 * (frames - settled)):.1%} delivered, tags by subchannel {load}")
