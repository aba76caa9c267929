"""Times whole commands as a user runs them, start-up included."""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bsn_rx.lab.bench.material import RATE_HZ, Material
from bsn_rx.model.errors import BsnError


@dataclass(frozen=True)
class Replayed:
    air_time_s: float
    wall_s: float
    peak_mb: float  # summed over its processes; NaN without Linux's /proc
    delivered: float


def replay_arguments(material: Material) -> list[str]:
    """Python's arguments for `bsn replay`."""
    files = map(str, [material.site_file, *material.files, "--readings", _readings(material)])
    hints = "--rate", str(RATE_HZ), "--channels", str(material.site.cores[0].antennas)
    return ["-m", "bsn_rx", "replay", *files, *hints]


def time_replay(material: Material) -> Replayed:
    """The middle one of three runs."""
    return sorted((replay_once(material) for _ in range(3)), key=lambda run: run.wall_s)[1]


def _readings(material: Material) -> Path:
    return material.site_file.with_name("readings.jsonl")


def replay_once(material: Material) -> Replayed:
    command = [sys.executable, *replay_arguments(material)]
    began, peaks_kb = time.perf_counter(), dict[str, list[int]]()
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stderr=log) as replay:
        while replay.poll() is None:
            _note_peaks(str(replay.pid), peaks_kb)
            time.sleep(0.02)
        wall_s = time.perf_counter() - began
        # A passing helper, such as numpy's `lscpu`, shows its parent's memory as it starts.
        peak = 1024 * sum(seen[-1] for seen in peaks_kb.values() if len(seen) > 1) or math.nan
        if replay.returncode:
            log.seek(0)
            raise BsnError(f"the replay to be timed failed: {log.read().strip()}")
    with _readings(material).open("rb") as lines:
        delivered = sum(1 for _ in lines) / material.packets
    return Replayed(material.air_time_s, wall_s, peak / 1e6, delivered)


def _note_peaks(pid: str, peaks_kb: dict[str, list[int]]) -> None:
    with suppress(OSError, IndexError):  # it may just have ended
        status = Path("/proc", pid, "status").read_text()
        peak_kb = int(status.split("VmHWM:")[1].split()[0])
        peaks_kb.setdefault(pid, []).append(peak_kb)
        for child in Path("/proc", pid, "task", pid, "children").read_text().split():
            _note_peaks(child, peaks_kb)


def time_python(*commands: Sequence[str]) -> list[float]:
    """For each list of Python's arguments, the median of five runs in seconds. They take turns."""
    times_s: list[list[float]] = [[] for _ in commands]
    for _ in range(5):
        for arguments, taken_s in zip(commands, times_s, strict=True):
            began = time.perf_counter()
            done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
            taken_s.append(time.perf_counter() - began)
            if done.returncode:
                raise BsnError(f"the command to be timed failed: {done.stderr.strip()}")
    return [*map(statistics.median, times_s)]
