"""GNU Radio, the numpy that it was built for, and ZeroMQ."""

import importlib.metadata
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

from bsn_rx.cli.checks.finding import Finding
from bsn_rx.pipeline.frontends import gnuradio_problem

_SYSTEM_PACKAGES = Path("/usr/lib/python3/dist-packages")
_VENV = "`/usr/bin/python3 -m venv --system-site-packages .venv`"
_INSTALL = "`sudo apt-get install --no-install-recommends gnuradio python3-venv`"


def check_software() -> Iterator[Finding]:
    yield Finding("ok", "Python", f"{sys.version.split()[0]} at {sys.executable}")
    yield from _check_gnuradio()
    if zmq.has("curve"):
        yield Finding("ok", "ZeroMQ", f"{zmq.zmq_version()}, with CURVE")
    else:
        fix = "`pip install --force-reinstall --only-binary pyzmq pyzmq`"
        yield Finding("FAIL", "ZeroMQ", "built without CURVE, which links between hosts need", fix)


def _check_gnuradio() -> Iterator[Finding]:
    spec = importlib.util.find_spec("gnuradio")
    if spec is None or spec.origin is None:
        fact = "not installed for this Python; replay and simulate work without it, radios do not"
        fix = f"install bsn-rx into an environment made by {_VENV}, as `make demo` does"
        if not (_SYSTEM_PACKAGES / "gnuradio").is_dir():
            fix = f"{_INSTALL}, then {fix}"
        yield Finding("FAIL", "GNU Radio", fact, fix)
        return
    if problem := gnuradio_problem():
        yield _explain(problem, Path(spec.origin).parents[1])
        return
    from gnuradio import gr

    if (int(gr.major_version()), int(gr.api_version())) < (3, 10):
        yield Finding("FAIL", "GNU Radio", f"{gr.version()} is too old", "install 3.10 or newer")
    else:
        yield Finding("ok", "GNU Radio", gr.version())
    yield Finding("ok", "numpy", f"{np.__version__}, which GNU Radio accepts")


def _explain(problem: str, packages: Path) -> Finding:
    """GNU Radio's bindings need the major version of the numpy that was installed beside them."""
    for beside in importlib.metadata.distributions(name="numpy", path=[str(packages)]):
        major = beside.version.split(".")[0]
        if major != np.__version__.split(".")[0]:
            fact = f"{np.__version__} here, but GNU Radio was built for {beside.version}"
            return Finding("FAIL", "numpy", fact, f'`pip install "numpy=={major}.*"`')
    fact = problem.replace("; `bsn doctor` names the fix", "")
    return Finding("FAIL", "GNU Radio", fact, f"{_INSTALL} again, and use {_VENV}")
