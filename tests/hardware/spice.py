"""Runs the Pico tag's detector in ngspice, and holds the simulator's model of it to the result."""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from bsn_rx.lab.sim.envelope import EnvelopeDetectors
from bsn_rx.lab.sim.grid import Grid
from bsn_rx.model import downlink, keying
from bsn_rx.model.site.simulation import Simulation
from tests.hardware.avr.chips import run

CIRCUIT = Path(__file__).parents[2] / "hardware" / "tag" / "detector.cir"
SYMBOL_S, RATE_HZ = 1e-4, 1e6
# Frames are cut short to save time, as the circuit has forgotten an edge after one symbol.
FRAME_SYMBOLS = 6


def edges_s(folder, times_s, amplitudes):
    """When the comparator falls and rises, for a carrier in √W. It starts high."""
    dbm = 20 * np.log10(np.maximum(amplitudes, 1e-9)) + 30
    corners = np.flatnonzero(
        np.convolve(abs(np.diff(dbm, prepend=np.inf)) > 0.02, [1, 1], "full")[1:]
    )
    points = "\n".join(f"+ {times_s[at]:.9f} {dbm[at]:.3f}" for at in corners)
    (folder / "bench.cir").write_text(
        f"bench\n.include {CIRCUIT}\nX1 power gp14 detector\nV1 power 0 PWL(\n{points})\n"
        f".ic v(x1.delayed)=3.3\n.control\ntran 0.25u {times_s[-1]} 0 0.25u\n"
        f"wrdata {folder / 'gp14.txt'} v(gp14)\nquit\n.endc\n.end\n"
    )
    run("ngspice", "-b", folder / "bench.cir")
    time_s, volts = np.loadtxt(folder / "gp14.txt").T
    at = np.flatnonzero(np.diff(volts > 1.65))
    return time_s[at] + np.diff(time_s)[at] * (1.65 - volts[at]) / np.diff(volts)[at]


def carrier(levels_dbm, depths_db, offsets=0.0):
    """Frames whose level changes as their gap begins. Also the times zero."""
    frame = round(FRAME_SYMBOLS * SYMBOL_S * RATE_HZ)
    starts = frame * np.arange(1, len(levels_dbm)) + offsets
    gaps = np.stack([starts, starts + 4 * SYMBOL_S * RATE_HZ], 1)
    lit = keying.envelope(gaps, frame * len(levels_dbm))
    levels, floors = (np.repeat(10 ** (db / 20), frame) for db in (levels_dbm - 30, -depths_db))
    return levels * (floors + (1 - floors) * lit), gaps[:, 1] / RATE_HZ


def compare_with_model(folder):
    """Both must answer the same frames, as the level leaps about and the gaps grow shallow."""
    frames = [(-20, 60), (-3, 60), (-50, 60), (-10, 15), (-10, 7), (-10, 5), (-30, 15), (-15, 15)]
    frames += [(-57, 60), (-25, 60), (-53, 60), (8, 15), (8, 12), (-20, 30)]
    amplitudes, zeros_s = carrier(*np.array(frames, float).T)
    amplitudes = np.concatenate([amplitudes, np.zeros(1000)])
    edges = edges_s(folder, np.arange(len(amplitudes)) / RATE_HZ, amplitudes)
    if len(edges) % 2 == 0:
        sys.exit("the detector rests high without a carrier")
    rises = edges[1::2][np.diff(edges)[::2] >= 3 * SYMBOL_S]
    circuit = [bool((abs(rises - zero_s) < 0.1 * SYMBOL_S).any()) for zero_s in zeros_s]
    detectors, model = EnvelopeDetectors(1, SYMBOL_S, Simulation().detector_floor_dbm), []
    for index, wave in enumerate(np.split(amplitudes[:-1000], len(frames))):
        grid = Grid(index * len(wave), len(wave), RATE_HZ)
        model.append(detectors.hear(np.ones((1, 1)), wave[None], grid)[0] is not None)
    if model[1:] != circuit or not 0 < sum(circuit) < len(circuit):
        sys.exit(f"the circuit answers {circuit}, and the simulator's model {model[1:]}")
    print(
        f"The Pico's detector and its model answer the same {sum(circuit)} of {len(circuit)} gaps."
    )


def read_message(folder):
    message = downlink.Message(54321)
    gaps = np.vstack([keying.message_gaps(message), [0, 4]])
    gaps = (gaps - gaps[0, 0] + 1) * SYMBOL_S * RATE_HZ
    lit = keying.envelope(gaps, round(gaps[-1, 1]) + 100)
    weakest_w = 10 ** (-45 / 10 - 3)
    edges = edges_s(folder, np.arange(len(lit)) / RATE_HZ, weakest_w**0.5 * (0.18 + 0.82 * lit))
    if downlink.decode(keying.read_intervals(edges[1:-2:2] / SYMBOL_S)) != message:
        sys.exit("the detector garbles a message")


def time_rises(folder, fine=4):
    """A radio's edges ring, and the detector may take the first ripple for the carrier's return."""
    print("| Carrier (dBm) | Gap 15 dB deep | 35 dB | 60 dB |\n|---|---|---|---|")
    for level_dbm in -45, -25, -5:
        depths_db = np.repeat([15.0, 15, 35, 60], 3)[2:]
        offsets = np.arange(9) % 3 / 3
        amplitudes, zeros_s = carrier(np.full(10, float(level_dbm)), depths_db, offsets)
        ringing = abs(resample_poly(amplitudes, fine, 1, window=("kaiser", 8), padtype="edge"))
        edges = edges_s(folder, np.arange(len(ringing)) / (fine * RATE_HZ), ringing)
        if len(edges) != 2 * len(zeros_s):
            sys.exit(f"the detector chatters at {level_dbm} dBm")
        late_us = 1e6 * (edges[1::2] - zeros_s).reshape(3, 3)
        cells = [f"{row.min():+.1f} to {row.max():+.1f} µs" for row in late_us]
        print(f"| {level_dbm} | {' | '.join(cells)} |")


def check(folder):
    compare_with_model(folder)
    read_message(folder)
    time_rises(folder)
