"""Builds the AVR firmware as its manual says, and runs it in simavr."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def bsn(*arguments):
    return run(sys.executable, "-m", "bsn_rx", *arguments)


@dataclass(frozen=True)
class Trace:
    """What one chip did. `packets` holds the switch pin's edges in each, in cycles."""

    hz: float
    packets: list[np.ndarray]
    active: int
    idle: int
    down: int
    wakes: int
    trim: int


class Workshop:
    def __init__(self, folder):
        self.folder, self.source = folder, folder / "avr"
        bsn("init", self.source, "--copy", "avr")
        harness = Path(__file__).with_name("emulate.c")
        libraries = "-I/usr/include/simavr", "-lsimavr", "-lelf"
        run("cc", "-O2", "-o", folder / "emulate", harness, *libraries)

    def firmware(self, site, tag, chip="atmega328p", trim=0):
        header = self.source / "bsn_config.h"
        bsn("tag", "config", site, tag, "--output", header, "--trim", trim)
        run("make", "-B", "-C", self.source, f"MCU={chip}")
        return self.source / f"{chip}.elf"

    def sketch(self, site, tag):
        """The library's example, for an Uno."""
        example, build = self.source / "BsnTag/examples/Sensor", self.folder / "sketch"
        bsn("tag", "config", site, tag, "--mhz", 16, "--output", example / "bsn_config.h")
        build.mkdir()
        run(
            "arduino-builder",
            *("-hardware", "/usr/share/arduino/hardware", "-tools", "/usr/bin"),
            *("-hardware", "/usr/share/arduino-builder"),
            *("-libraries", self.source, "-fqbn", "arduino:avr:uno", "-build-path", build),
            # Debian 12's Arduino core needs a macro that its compiler gives only to C.
            "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",
            example / "Sensor.ino",
        )
        return build / "Sensor.ino.elf"

    def emulate(self, firmware, seconds, millivolts, chip="atmega328p", hz=8_000_000):
        edges = self.folder / "edges"
        printed = run(self.folder / "emulate", chip, firmware, hz, seconds, millivolts, edges)
        counts = json.loads(printed.splitlines()[-1])
        if counts.pop("faults"):
            sys.exit(f"{firmware.name} powered down with its timer or its converter still in use")
        cycles = np.fromfile(edges, np.uint64).astype(np.int64)
        if not len(cycles):
            sys.exit(f"{firmware.name} never moved its switch")
        pauses = np.flatnonzero(np.diff(cycles) > 0.01 * hz) + 1
        return Trace(hz, np.split(cycles, pauses), **counts)
