"""Each way of placing the front ends, on the same streams."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bsn_rx.io.recordings.open import open_recording
from bsn_rx.io.recordings.recording import Cursor
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.model import Core, Site
from bsn_rx.model.streams import CoreFrame
from bsn_rx.pipeline.frontends import play
from bsn_rx.pipeline.streams import open_streams
from tests.waveform import LINK, receive, transmit

SITE = Site(link=LINK, cores=(Core(id=1, antennas=2), Core(id=2, antennas=2)))
PLACES = {"plain loop": {"flowgraphs": False}, "flowgraphs": {}, "second process": {"apart": True}}
everywhere = pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)


class Heard:
    def __init__(self):
        self.frames, self.ended = {1: [], 2: []}, []

    def add(self, *records):
        for record in records:
            assert record.core not in self.ended
            if isinstance(record, CoreFrame):
                self.frames[record.core].append(record)

    def set_absent(self, core):
        self.ended.append(core)


def recorded(folder, samples, rates_hz=(1e6, 1e6)):
    paths = [folder / f"core{core}.cf32" for core in (1, 2)]
    for path, each in zip(paths, samples, strict=True):
        each.tofile(path)
    pairs = zip(paths, rates_hz, strict=True)
    return [open_recording(path, rate_hz=rate_hz, channels=2) for path, rate_hz in pairs]


def children():
    return set(Path(f"/proc/self/task/{os.getpid()}/children").read_text().split())


@everywhere
def test_cores_of_unequal_rate_and_length_give_all_their_frames_and_then_end(tmp_path, place):
    rates_hz, heard = (1e6, 2e6), Heard()
    samples = [transmit(frames=30), transmit(frames=9, rate_hz=2e6)]
    list(play(SITE, recorded(tmp_path, samples, rates_hz), heard, **place))
    assert sorted(heard.ended) == [1, 2] and [*map(len, heard.frames.values())] == [30, 9]
    for frames, sent, rate_hz in zip(heard.frames.values(), samples, rates_hz, strict=True):
        for got, wanted in zip(frames, receive(sent, rate_hz), strict=True):
            assert np.array_equal(got.vectors, wanted.vectors)


def test_only_the_recording_furthest_behind_is_ready(tmp_path):
    samples = [np.ones((count, 2), np.complex64) for count in (2000, 5000)]
    order, out = [], np.empty((1000, 4), np.float32)
    with open_streams(LINK, recorded(tmp_path, samples, (4e5, 1e6))) as streams:
        for _ in range(9):
            [core] = [core for core, stream in enumerate(streams) if stream.ready]
            order.append((core, streams[core].read(out)[0] // 1000))
    # A read of the first takes 2.5 ms of air, and of the second 1 ms. Each ends with an empty one.
    assert order == [(0, 1), (1, 1), (1, 1), (1, 1), (0, 1), (1, 1), (1, 1), (0, 0), (1, 0)]


@everywhere
def test_an_error_in_the_last_read_is_not_taken_for_the_end(tmp_path, monkeypatch, place):
    recordings, read = recorded(tmp_path, [transmit(frames=2), transmit(frames=12)]), Cursor.read

    def failing(cursor, out):
        if not cursor.unbroken and cursor._recording is recordings[1]:
            raise InputError("it is damaged")
        return read(cursor, out)

    monkeypatch.setattr(Cursor, "read", failing)
    with pytest.raises(InputError, match="it is damaged"):
        list(play(SITE, recordings, Heard(), **place))


@everywhere
def test_closing_midway_leaves_no_process_although_the_queues_are_full(tmp_path, place):
    recordings, before = recorded(tmp_path, [np.tile(transmit(frames=10), (30, 1))] * 2), children()
    with closing(play(SITE, recordings, heard := Heard(), **place)) as steps:
        while not heard.frames[1]:
            next(steps)
        time.sleep(0.3)
    assert not heard.ended and children() <= before


def test_a_second_process_that_is_killed_fails_the_run(tmp_path):
    recordings, before = recorded(tmp_path, [transmit(frames=20)] * 2), children()
    steps = play(SITE, recordings, Heard(), apart=True)
    next(steps)
    [pid] = children() - before
    os.kill(int(pid), signal.SIGKILL)
    with pytest.raises(BsnError, match="front ends ended with status -9"):
        list(steps)


def test_a_second_process_ignores_ctrl_c_and_ends_with_its_parent():
    script = """
import os, signal, threading
from bsn_rx.pipeline.forked import Forked
def job():
    os.kill(os.getpid(), signal.SIGINT)
    print("alive", flush=True)
    os.kill(os.getppid(), signal.SIGKILL)
    threading.Event().wait()
job = Forked("a test", job)
threading.Event().wait()
"""
    # The output ends only when both processes have.
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.stdout, done.returncode) == (b"alive\n", -signal.SIGKILL)
