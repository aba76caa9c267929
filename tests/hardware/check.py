"""`make check-tag`: the compiled AVR firmware against `bsn replay`, and the Pico's detector.

The only truth is the emulated switch pin: its n-th burst must be read once, at its time, with seq
n and with the voltage that the emulator gave the sensor.
"""

import json
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.hardware import spice
from tests.hardware.avr import dongle, power
from tests.hardware.avr.chips import Workshop, bsn

LEAST_DELIVERY = 0.98
MOST_WATTS = 30e-6
INTERVAL_S = 0.5
# The thermometer's voltage, and the bytes that the datasheets' typical lines then give.
WARM_328P = 407, (4528).to_bytes(4, "big")
COLD_TINY = 270, (-1910).to_bytes(4, "big", signed=True)
HALF_SCALE = 1250, bytes([1, 255, 0, 0])


@dataclass(frozen=True)
class OnAir:
    tag: int
    payload: bytes
    packets: list[np.ndarray]  # the times of their edges


class Bench:
    def __init__(self, folder):
        self.folder, self.shop = folder, Workshop(folder)
        self.rng = np.random.default_rng(1)

    def site(self, name, *flags):
        bsn("init", self.folder / f"{name}.toml", "--avr", "--antennas", 1, *flags)
        return self.folder / f"{name}.toml"

    def on_air(self, tag, trace, payload, clock_error, seconds):
        """The chip's clock sets the length of its cycles, and it is switched on at some time."""
        on_s = self.rng.uniform(0.1, 0.1 + INTERVAL_S)
        packets = [on_s + cycles / (trace.hz * (1 + clock_error)) for cycles in trace.packets]
        return OnAir(tag, payload, [edges for edges in packets if edges[-1] < seconds - 0.02])

    def record(self, name, tags, seconds):
        path = self.folder / f"{name}_1024k.cu8"
        dongle.record(path, [tag.packets for tag in tags], seconds, self.rng)
        return path

    def replay(self, name, site, tags, seconds):
        """How many packets of each tag were read, and how many it sent."""
        printed = bsn("replay", site, self.record(name, tags, seconds))
        unread = {
            (tag.tag, seq % 256, tag.payload.hex()): edges[0]
            for tag in tags
            for seq, edges in enumerate(tag.packets)
        }
        for reading in map(json.loads, printed.splitlines()):
            start_s = unread.pop((reading["tag"], reading["seq"], reading["payload"]), np.inf)
            if abs(reading["time_s"] - start_s) > 1e-3:
                sys.exit(f"{name}: a wrong or repeated reading: {reading}")
        sent = np.array([len(tag.packets) for tag in tags])
        return np.stack(
            [sent - [sum(key[0] == tag.tag for key in unread) for tag in tags], sent], 1
        )


def eight_tags(bench, seconds=20):
    site, tags = bench.site("eight", "--tags", 8, "--interval", INTERVAL_S), []
    for tag, error in enumerate(bench.rng.permutation(np.linspace(-0.01, 0.01, 8)), 1):
        trace = bench.shop.emulate(bench.shop.firmware(site, tag), seconds, WARM_328P[0])
        tags.append(bench.on_air(tag, trace, WARM_328P[1], error, seconds))
    return {"8 tags at ±1%": bench.replay("eight", site, tags, seconds).sum(0)}


def lone_tags(bench, seconds=6):
    site = bench.site("lone", "--tags", 1, "--interval", 0.1, "--clock-ppm", 100_000)
    trace = bench.shop.emulate(bench.shop.firmware(site, 1), 1.1 * seconds, WARM_328P[0])
    counts = {}
    for name, error in ("slow", -0.1), ("fast", 0.1):
        tag = bench.on_air(1, trace, WARM_328P[1], error, seconds)
        counts[f"lone at {error:+.0%}"] = bench.replay(name, site, [tag], seconds)[0]
    return counts


def other_boards(bench, seconds=5):
    site, shop = bench.site("boards", "--tags", 2, "--interval", 0.2), bench.shop
    uno = shop.emulate(shop.sketch(site, 1), seconds, HALF_SCALE[0], hz=16_000_000)
    tiny = shop.emulate(shop.firmware(site, 2, "attiny84"), seconds, COLD_TINY[0], "attiny84")
    tags = [
        bench.on_air(1, uno, HALF_SCALE[1], 0.005, seconds),
        bench.on_air(2, tiny, COLD_TINY[1], -0.008, seconds),
    ]
    return dict(
        zip(("Arduino", "ATtiny84"), bench.replay("boards", site, tags, seconds), strict=True)
    )


def trimmed_error(bench, factory_error=0.083, step=0.0065):
    """Trims as the manual says. simavr ignores OSCCAL, so its step is ours, and not the usual."""
    site, trim = bench.site("trim", "--tags", 1, "--interval", 0.1), 0
    for _ in range(2):
        trace = bench.shop.emulate(bench.shop.firmware(site, 1, trim=trim), 1, WARM_328P[0])
        tag = bench.on_air(1, trace, b"", factory_error + step * trace.trim, 1)
        advice = bsn("tag", "trim", site, 1, bench.record("trim", [tag], 1), "--trim", trim)
        trim = int(re.search(r"--trim (-?\d+)", advice)[1])
    return factory_error + step * trim


def budget(bench):
    """The mean power at the interval that the firmware really keeps, when asked for 10 s."""
    site = bench.site("budget", "--tags", 1)
    trace = bench.shop.emulate(bench.shop.firmware(site, 1), 3000, WARM_328P[0])
    waits_s = np.diff([edges[0] for edges in trace.packets]) / trace.hz
    if not (
        abs(waits_s.mean() - 10) < 0.5 and 4.9 < waits_s.min() < 6 and 14 < waits_s.max() < 15.1
    ):
        sys.exit(f"the waits should fill 5 to 15 s, and fill {waits_s.min()} to {waits_s.max()}")
    print(power.table(trace))
    return power.mean_watts(trace, waits_s.mean())


def main(folder):
    spice.check(folder)
    bench = Bench(folder)
    watts = budget(bench)
    counts = eight_tags(bench) | lone_tags(bench) | other_boards(bench)
    error = trimmed_error(bench)
    good = all(read >= LEAST_DELIVERY * sent > 0 for read, sent in counts.values())
    good = good and watts < MOST_WATTS and abs(error) < 0.01
    figures = [f"{name} {read}/{sent} ({read / sent:.1%})" for name, (read, sent) in counts.items()]
    figures += [f"trimmed to {error:+.2%}", f"{watts * 1e6:.1f} µW at 10 s (computed)"]
    print(f"check-tag {'passed' if good else 'FAILED'}: {'; '.join(figures)}")
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
