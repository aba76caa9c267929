"""Clocks, pacing and stamps, on made-up times."""

from types import SimpleNamespace

import numpy as np
import pytest

from bsn_rx.model.streams import Chunk, Health, Progress
from bsn_rx.radio import receiver as receiver_module
from bsn_rx.radio.clock import ArrivalClock, Pacer
from bsn_rx.radio.receiver import Receiver

SLOT_S = 0.012


def test_the_arrival_clock_sees_through_delays_and_follows_drift():
    clock, rng = ArrivalClock(SLOT_S), np.random.default_rng(0)
    for stream_s in np.arange(0, 600, 0.02):
        on_air_s = 50 + stream_s * (1 + 30e-6)
        clock.note(stream_s, on_air_s + rng.exponential(0.005))
    assert stream_s + clock.offset_s == pytest.approx(on_air_s, abs=3e-4)


def test_the_arrival_clock_does_not_settle_on_a_backlog():
    clock = ArrivalClock(SLOT_S)
    for stream_s in np.arange(0, 1, 0.005):
        clock.note(stream_s, max(stream_s, 0.3 + stream_s / 2))
        assert not clock.settled or clock.offset_s == 0
    assert clock.settled


@pytest.mark.parametrize("ppm", [-50, 50])
def test_the_pacer_keeps_its_buffer_for_hours_and_ignores_jumps(ppm):
    pacer = Pacer(0.0, 0.1, timed=False)
    for now_s in range(20_000):
        pacer.follow(now_s * ppm * 1e-6 + 7.0 * (now_s > 5005), now_s)
    on_air_s = now_s * (1 - ppm * 1e-6)
    assert pacer.room_s(on_air_s + 0.05, now_s) == pytest.approx(0.05, abs=2e-3)


@pytest.mark.parametrize("timed, room_s", [(False, 0.1), (True, 1.1)])
def test_after_an_underflow_only_a_timed_radio_catches_up(timed, room_s):
    pacer = Pacer(0.0, 0.1, timed)
    for _ in range(2):
        assert pacer.room_s(2.0, 3.0) == pytest.approx(room_s)
    assert pacer.underflows == 1


@pytest.mark.parametrize("stamped", [True, False])
def test_records_keep_unix_time_across_an_overflow(monkeypatch, stamped):
    now = SimpleNamespace(s=0.0)
    clock = SimpleNamespace(monotonic=lambda: now.s, time=lambda: 1e9 + now.s)
    monkeypatch.setattr(receiver_module, "time", clock)
    sent, counted, chunk = [], 0, np.zeros((10, 1), np.complex64)
    receiver = Receiver(SLOT_S, 1000.0, [], sent.append)
    # Samples 1000 to 1499 are lost, and those after them first come 200 ms late.
    starts = [*range(0, 1000, 10), *range(1500, 2500, 10)]
    for start in starts:
        now.s = (
            (start + 10) / 1000 if start < 1500 else max((start + 10) / 1000, 1.2 + start / 3000)
        )
        stamp = (7 + start // 1000, start % 1000 / 1000) if stamped else None
        lost = receiver.mark(stamp) if start in (0, 1500) else 0
        assert lost == 500 or not (stamped and start == 1500)
        receiver.take(Chunk(chunk, lost), 0)
        counted += lost
        receiver.report(Progress(1, counted / 1000, Health()))
        counted += 10
    np.testing.assert_allclose(
        [each.time_s - 1e9 for each in sent], np.divide(starts, 1e3), atol=1e-3
    )
