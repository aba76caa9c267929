"""Runs the firmware under MicroPython on an emulated chip, lit by the reader's keyed carrier."""

import ast
import json
import re
import runpy
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsn_rx.model import packet
from bsn_rx.model.keying import Keyer
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS, Link
from tests.hardware.chip import Chip
from tests.hardware.tools import MICROPYTHON

FIRMWARE = Path(__file__).parents[2] / "hardware" / "tag"
BOOT = Path(__file__).parent / "stand_ins" / "boot.py"
DEFAULTS = {k: v for k, v in runpy.run_path(str(FIRMWARE / "config.py")).items() if k.isupper()}


def link_of(**changes):
    settings = DEFAULTS | changes
    return Link(
        carrier_hz=867.5e6,
        symbol_s=settings["SYMBOL_US"] * 1e-6,
        subcarriers=settings["SUBCARRIERS"],
        training_length=settings["TRAINING_LENGTH"],
        payload_bytes=settings["PAYLOAD_BYTES"],
    )


def keyed(link, slots, messages=()):
    """The gaps, [gaps, 2] in seconds, and time zero by slot. One slot of carrier comes first."""
    keyer, gaps, zeros = Keyer(link), [], {}
    for message in messages:
        assert keyer.schedule(message)
    for count, slot in enumerate(slots, 1):
        inside, has_frame = keyer.take(slot)
        gaps.append(count * link.slot_s + inside * link.symbol_s)
        if has_frame:
            zeros[slot] = count * link.slot_s + GAP_SYMBOLS * link.symbol_s
    return np.concatenate(gaps), zeros


class CheckIntegers(ast.NodeTransformer):
    """The Unix port's integers stay off the heap up to 63 bits, the board's up to 31."""

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("small"), [self.generic_visit(node)], [])

    def visit_AugAssign(self, node):
        value = self.visit_BinOp(ast.BinOp(node.target, node.op, node.value))
        return ast.Assign([node.target], value, lineno=0)


def install(folder, changes, check_integers=False):
    for source in FIRMWARE.glob("*.py"):
        text = source.read_text()
        if check_integers:
            text = ast.unparse(CheckIntegers().visit(ast.parse(text)))
        if source.name == "config.py":
            text += "".join(f"\n{name} = {value!r}" for name, value in changes.items())
        if source.name == "timing.py" and "MIN_SYMBOL_CYCLES" in changes:
            text += "\nMIN_SYMBOL_CYCLES = config.MIN_SYMBOL_CYCLES"
        Path(folder, source.name).write_text(text)


@dataclass(frozen=True)
class Burst:
    """One packet, read from the switch pin's edges without the receiver."""

    subchannel: int
    training: int
    packet: packet.Packet | None
    start_error_symbols: float
    error_ppm: float
    phase_cycles: float


@dataclass(frozen=True)
class Run:
    link: Link
    edges_s: np.ndarray  # of the switch pin, which starts low
    counters: dict[str, int]  # as printed after Ctrl-C

    def level(self, times_s):
        return np.searchsorted(self.edges_s, times_s) % 2 * 2.0 - 1

    def burst(self, zero_s):
        link, period = self.link, self.link.symbol_s
        start = zero_s + GUARD_SYMBOLS * period
        edges = (
            self.edges_s[(self.edges_s > zero_s) & (self.edges_s < zero_s + link.slot_s)] - start
        )
        if not len(edges):
            return None
        cycles = 0.5 * period / np.median(np.diff(edges))
        subchannel = int(np.argmin(np.abs(np.array(link.subcarriers) - cycles)))
        half = period / (2 * link.subcarriers[subchannel])
        # Edges away from symbol boundaries are the subcarrier's own.
        own = edges[np.abs(edges / period - np.rint(edges / period)) > 0.03]
        counts = np.concatenate([[0], np.cumsum(np.rint(np.diff(own) / half))])
        true_half, offset = np.polyfit(counts, own, 1)
        centres = (np.arange(link.packet_symbols) + 0.5) * period
        index = np.floor((centres - offset) / true_half)
        symbols = self.level(start + offset + (index + 0.5) * true_half) * (1 - 2 * (index % 2))
        symbols *= symbols[0]  # every training row opens with +1
        scores = packet.training_rows(link.training_length) @ symbols[: link.training_length]
        assert scores.max() == link.training_length
        body = np.packbits(symbols[link.training_length :] < 0).tobytes()
        # Without the subcarrier, the mean level across a change of symbol tells how late it is.
        changes = np.flatnonzero(np.diff(symbols)) + 1
        times = (changes[:, None] + np.linspace(-0.02, 0.02, 2000)) * period
        bare = self.level(start + times) * (1 - 2 * (np.floor((times - offset) / true_half) % 2))
        lateness = 0.02 * (bare * np.sign(bare[:, :100].sum(1))[:, None]).mean(1)
        return Burst(
            subchannel,
            int(scores.argmax()),
            packet.decode(body),
            np.polyfit(changes, lateness, 1)[1],
            (half / true_half - 1) * 1e6,
            offset / (2 * half) % 0.5,
        )


def run_tag(gaps_s, *, config=None, lag_s=(4e-7, 4e-7), check_integers=False, **chip_options):
    """`lag_s` is the detector's delay in falling and in rising."""
    config = config or {}
    link = link_of(**config)
    edges_s = np.concatenate([[-1], (gaps_s + np.array(lag_s)).ravel()])
    chip = Chip(DEFAULTS["ENVELOPE_PIN"], edges_s, gaps_s.max() + link.slot_s, **chip_options)
    printed = ""
    with tempfile.TemporaryDirectory() as folder:
        install(folder, config, check_integers)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen([MICROPYTHON, BOOT, folder], text=True, **pipes) as process:
            for line in process.stdout:
                if line.startswith("@"):
                    print(json.dumps(chip.answer(*json.loads(line[1:]))), file=process.stdin)
                    process.stdin.flush()
                else:
                    printed += line
    assert process.returncode == 0, printed
    counters = {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", printed)}
    return Run(link, chip.edges(DEFAULTS["SWITCH_PIN"]), counters)
