"""What the live page costs a replay, with Chromium showing it on the same machine."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from statistics import median, quantiles
from typing import Any

from bsn_rx.lab.bench.material import RATE_HZ, Material
from bsn_rx.model.errors import BsnError

Row = tuple[str, str, str, str]
_ROUNDS = 9
# Start-up, and the page's loading, are over when this share of the readings is out.
_TIMED_FROM = 0.35
_MEMORY_AT_S = 20, 60
_VIEWS = "status", "timeline", "spectrum", "tags?sort=value", "map"


def find_chromium() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


def chromium_arguments(profile: Path) -> list[str]:
    """For a browser that calls nobody. Its sandbox cannot start as root."""
    return [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0),
    ]  # fmt: skip


def bench_browser(folder: Path) -> Iterator[Row]:
    if not (program := find_chromium()):
        yield "With a browser on the live page", "not measured", "Chromium is not installed", ""
        return
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(dir=folder) as place:
        site_file = Material(Path(place), cores=1).site_file
        simulation = ["simulate", site_file, "--frames", 10**6, "--readings", os.devnull]
        # The page stays open after this run, and follows each later one on the same port.
        with _bsn([*simulation, "--web", port]) as run, _showing(program, folder, port, run):
            yield _memory(run, port)
            run.terminate()
            run.wait()
            for name, cores, times in ("One cell", 1, 64), ("7 cores, 140 tags", 7, 9):
                with tempfile.TemporaryDirectory(dir=folder) as files:
                    material = Material(Path(files), cores)
                    material.lengthen(times)
                    yield _throughput(name, material, port)


def _memory(run: "subprocess.Popen[bytes]", port: int) -> Row:
    """Besides the browser, we ask for the views ourselves, to give a leak time to show."""
    began, requests, sizes = time.monotonic(), 0, []
    for until_s in _MEMORY_AT_S:
        while time.monotonic() - began < until_s:
            requests += sum(_ask(port, view) is not None for view in _VIEWS)
            time.sleep(0.05)
        status = Path("/proc", str(run.pid), "status").read_text()
        megabytes = int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6
        sizes.append((megabytes, f"{megabytes:.0f} MB after {requests:,} requests"))
    (early_mb, early), (late_mb, late) = sizes
    return "Memory while the page is served", late, early, f"{late_mb / early_mb:.2f}× the memory"


def _throughput(name: str, material: Material, port: int) -> Row:
    _speed(material, port)  # brings the files into the cache, and the page to this site
    rounds = []
    for turn in range(_ROUNDS):
        # The machine's speed drifts, so each run is compared with its neighbour, in either order.
        speeds = {each: _speed(material, each) for each in ((port, None), (None, port))[turn % 2]}
        rounds.append((speeds[port], speeds[None]))
    watched, alone = (median(speeds) for speeds in zip(*rounds, strict=True))
    low, middle, high = quantiles([first / second - 1 for first, second in rounds])
    figures = f"{watched:.2f}× real time", f"without --web {alone:.2f}×"
    return f"{name}, with a browser", *figures, f"{middle:+.1%} ({low:+.0%} to {high:+.0%})"


def _speed(material: Material, port: int | None) -> float:
    """Air time over wall time, from the growth of the readings file."""
    readings = material.site_file.with_name("readings.jsonl")
    readings.write_bytes(b"")
    command = ["replay", material.site_file, *material.files, "--readings", readings]
    command += ["--rate", RATE_HZ, "--channels", material.site.cores[0].antennas]
    sizes, watched_from = [], None
    with _bsn(command + ["--web", port] * bool(port)) as replay:
        while replay.poll() is None:
            sizes.append((time.perf_counter(), readings.stat().st_size))
            if port and watched_from is None and len(sizes) % 10 == 0 and _watched(port):
                watched_from = sizes[-1][1]
            time.sleep(0.02)
    whole = sizes[-1][1]
    (began, first), (ended, last) = (
        next(each for each in sizes if each[1] >= share * whole) for share in (_TIMED_FROM, 0.98)
    )
    if port and (watched_from is None or watched_from > first):
        raise BsnError("the browser was not on the page in time: is this machine busy?")
    return material.air_time_s * (last - first) / whole / (ended - began)


@contextmanager
def _bsn(arguments: list[Any]) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "bsn_rx", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stderr=log) as run:
        try:
            yield run
        finally:
            run.terminate()
            if run.wait():
                log.seek(0)
                raise BsnError(f"the run to be measured failed: {log.read().strip()}")


@contextmanager
def _showing(
    program: str, folder: Path, port: int, run: "subprocess.Popen[bytes]"
) -> Iterator[None]:
    while run.poll() is None and not (_ask(port, "status") or {}).get("frames"):
        time.sleep(0.2)
    command = [program, *chromium_arguments(folder / "chromium"), "--window-size=1360,900"]
    with subprocess.Popen(
        [*command, f"http://127.0.0.1:{port}/"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as browser:
        try:
            deadline = time.monotonic() + 60
            while not _watched(port):
                if time.monotonic() > deadline or run.poll() is not None:
                    raise BsnError(f"{program} did not open the page")
                time.sleep(0.2)
            yield
        finally:
            browser.terminate()


def _watched(port: int) -> bool:
    return bool((_ask(port, "status") or {}).get("watched"))


def _ask(port: int, view: str) -> dict[str, Any] | None:
    connection = HTTPConnection("127.0.0.1", port, timeout=10)
    try:
        connection.request("GET", f"/api/{view}")
        return dict(json.load(connection.getresponse()))
    except OSError:
        return None
    finally:
        connection.close()
