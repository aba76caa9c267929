"""A kernel's lead counts only if its rival does the same sums."""

import numpy as np

from bsn_rx.dsp.simd import aligned_zeros
from bsn_rx.lab.bench.kernels import contests


def test_each_rival_computes_what_the_kernel_does():
    for contest in contests():
        ours, rival = aligned_zeros(*contest.shape), aligned_zeros(*contest.shape)
        contest.ours(*contest.arguments, ours)
        contest.rival(*contest.arguments, rival)
        assert np.linalg.norm(ours - rival) < 1e-3 * np.linalg.norm(rival), contest.what
