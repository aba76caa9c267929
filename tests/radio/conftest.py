import json
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.link import Link
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.model import Site
from tests.radio.ether import NO_NETWORK, Ether, build_device

# Slow enough for several processes to keep up on a busy machine.
LINK = Link(
    carrier_hz=867.5e6, symbol_s=5e-4, subcarriers=(3, 4, 5, 6), training_length=4, payload_bytes=2
)
RATE_HZ = 40e3
PATIENCE_S = 120
# It lowers the SINR of one subchannel without silencing it.
JAMMED = 3
JAMMER = {"frequency_hz": 12e3, "bandwidth_hz": 300, "diffuse": True, "power_dbm": -35}


@pytest.fixture(scope="session")
def soapy_environment(tmp_path_factory):
    return build_device(tmp_path_factory.mktemp("soapy"))


class Process:
    """`bsn run`, with its output in files."""

    def __init__(self, arguments, base, environment, prefix=()):
        self._out, self._err = base.with_suffix(".out"), base.with_suffix(".err")
        command = [*prefix, sys.executable, "-m", "bsn_rx", "run", *map(str, arguments)]
        with self._out.open("w") as out, self._err.open("w") as err:
            self.child = subprocess.Popen(command, stdout=out, stderr=err, env=environment)
        self._readings, self._read = [], 0

    @property
    def log(self):
        return self._err.read_text()

    @property
    def readings(self):
        with self._out.open("rb") as out:
            out.seek(self._read)
            whole, newline, _ = out.read().rpartition(b"\n")
        self._read += len(whole + newline)
        self._readings += map(json.loads, whole.splitlines())
        return self._readings

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert self.child.poll() is None and time.monotonic() < deadline, self.log
            time.sleep(0.1)

    def await_frames(self, count, tags=1):
        """Wait for `count` more frames that each deliver at least `tags` tags."""
        seen = len(self.readings)

        def enough():
            sizes = Counter(reading["frame"] for reading in self.readings[seen:])
            return sum(size >= tags for size in sizes.values()) >= count

        self.until(enough)

    def loss(self, cause):
        """A count from the closing summary."""
        found = re.search(rf"{cause}: ([\d,]+)", self.log)
        return int(found[1].replace(",", "")) if found else 0

    def end(self, by=signal.SIGTERM, status=0):
        if by:
            self.child.send_signal(by)
        assert self.child.wait(PATIENCE_S) == status, self.log
        assert "Traceback" not in self.log, self.log

    def close(self):
        self.child.kill()
        self.child.wait()


class Bench:
    """A site whose radios are the test device, with simulated tags behind them."""

    def __init__(self, folder, environment, stack):
        self.file, self.environment, self._stack = folder / "site.toml", environment, stack
        # A socket's path must be short, which pytest's folders are not.
        self._air = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "air"
        self._started, self.prefix = 0, ()

    def build(self, cores=({},), tags=4, simulation=None, model="bsntest", link=None, **tables):
        """`cores` has changes to each core's table, with those to its radio under "radio"."""
        link = LINK.model_copy(update=link)
        site = paper_site(len(cores), tags, seed=1, antennas=2, link=link).model_dump()
        self.environment = self.environment | {"BSN_TEST_DRIVER": model}
        for core, changes in zip(site["cores"], cores, strict=True):
            radio = {
                "driver": "soapy",
                "sample_rate_hz": RATE_HZ,
                "transmit_gain_db": 30,
                "transmit_buffer_s": 0.4,
                **changes.get("radio", {}),
            }
            device = f"driver={model},air={self._air},core={core['id']}{radio.get('device', '')}"
            if radio["driver"] == "uhd":
                device, self.prefix = f"type=soapy,{device}", NO_NETWORK
            core.update(changes, radio=radio | {"device": device})
        receivers = [core["id"] for core in site["cores"] if core["antennas"]]
        site["tags"] = [tag for tag in site["tags"] if tag["core"] in receivers]
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            network = {"estimator": f"127.0.0.1:{free.getsockname()[1]}", "delay_s": 0.25}
        site["network"] = network | tables.pop("network", {})
        site["simulation"] = {"sample_rate_hz": RATE_HZ, **(simulation or {})}
        self.site = Site.model_validate(site | {"control": {"measure_frames": 8}} | tables)
        warm_up(self.site)  # or every process would compile the kernels at once
        self.file.write_text(dump_site(self.site))
        self.ether = self._stack.enter_context(closing(Ether(self.site, self._air)))

    def run(self, *arguments):
        self._started += 1
        base = self.file.with_name(f"run{self._started}")
        process = Process([self.file, *arguments], base, self.environment, self.prefix)
        return self._stack.enter_context(closing(process))

    def subchannels(self):
        """Where each tag last answered."""
        return {tag: place[1] for tag, place in dict(self.ether.air.placements).items()}

    def check(self, readings):
        """Every reading is a packet that a tag sent, and none comes more often than it was sent."""
        sent = Counter((each.tag, each.seq, each.payload.hex()) for each in self.ether.air.sent)
        assert not Counter((r["tag"], r["seq"], r["payload"]) for r in readings) - sent


@pytest.fixture
def bench(tmp_path, soapy_environment):
    with ExitStack() as stack:
        yield Bench(tmp_path, soapy_environment, stack)
