from dataclasses import replace

import numpy as np
import pytest

from bsn_rx.estimator.control.losses import Linear
from bsn_rx.lab.studies import loss_fit


def test_the_fit_recovers_the_coefficients_that_made_the_losses(monkeypatch):
    monkeypatch.setattr(loss_fit, "SITES", loss_fit.SITES[1:2])
    (sample,) = loss_fit.samples("zf", 0, frames=8)
    assert 0 < sample.lost.sum() < 8 * 30
    true = Linear(nulling=0.2, noise=20)
    made = replace(sample, lost=-8 * np.expm1(-sample.predict(true)))
    found = loss_fit.fit(Linear(), [made])
    assert (found.nulling, found.noise) == pytest.approx((0.2, 20), rel=0.15)
