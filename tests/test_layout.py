"""Rules about what may import what."""

import subprocess
import sys
from pathlib import Path

import pytest

import bsn_rx

MATHS = [
    "bsn_rx.dsp.frontend.chain",
    "bsn_rx.estimator.estimator",
    "bsn_rx.lab.sim.air",
    "bsn_rx.dsp.steering.modulator",
]


@pytest.mark.parametrize(
    ("modules", "banned"),
    [
        (["allocator"], {"bsn_rx", "numba", "zmq"}),
        (MATHS, {"gnuradio", "zmq", "typer", "rich"}),
        (["bsn_rx.cli.main"], {"numpy", "pydantic", "rich"}),
        # The receiver and the controller cannot see the simulator's truth.
        (["bsn_rx.pipeline.replay"], {"bsn_rx.lab.sim"}),
    ],
)
def test_imports(modules, banned):
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not banned & set(loaded.stdout.split())


def test_the_package_opens_on_its_layers_and_little_else():
    names = [path.name for path in Path(bsn_rx.__file__).parent.iterdir()]
    assert len([name for name in names if not name.startswith(("__", ".", "py.typed"))]) <= 10
