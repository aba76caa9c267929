"""Finds MicroPython and the PIO emulator. Where they cannot be had, tests skip, but never in CI."""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

# The system's own if there is one, else the dev extra's.
MICROPYTHON = shutil.which("micropython") or shutil.which(
    "micropython", path=Path(sys.executable).parent
)

if not (MICROPYTHON and find_spec("pioemu")):
    reason = "needs micropython and rp2040-pio-emulator: see hardware/tag/README.md"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)

from pioemu import State, emulate  # noqa: E402

__all__ = ["MICROPYTHON", "State", "emulate"]
