"""Times whole commands as a user runs them, start-up included."""

import math
import subprocess
import sys
import tempfile
import time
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


def time_replay(material: Material) -> Replayed:
    readings = material.site_file.with_name("readings.jsonl")
    command = [sys.executable, "-m", "bsn_rx", "replay"]
    command += map(str, [material.site_file, *material.files, "--readings", readings])
    command += ["--rate", str(RATE_HZ), "--channels", str(material.site.cores[0].antennas)]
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
    with readings.open("rb") as lines:
        delivered = sum(1 for _ in lines) / material.packets
    return Replayed(material.air_time_s, wall_s, peak / 1e6, delivered)


def _note_peaks(pid: str, peaks_kb: dict[str, list[int]]) -> None:
    with suppress(OSError, IndexError):  # it may just have ended
        status = Path("/proc", pid, "status").read_text()
        peak_kb = int(status.split("VmHWM:")[1].split()[0])
        peaks_kb.setdefault(pid, []).append(peak_kb)
        for child in Path("/proc", pid, "task", pid, "children").read_text().split():
            _note_peaks(child, peaks_kb)


def time_python(*arguments: str) -> float:
    """The median of five runs, in seconds."""
    times = []
    for _ in range(5):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - began)
    return sorted(times)[2]
