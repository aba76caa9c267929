"""Cores on a bench of their own, judged by what they really put on the air."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from bsn_rx.dsp.steering.steering import Steering
from bsn_rx.model import downlink, keying
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Chunk

LINK = Link(
    carrier_hz=867.5e6, symbol_s=1e-4, subcarriers=(3, 4), training_length=8, payload_bytes=4
)
RATE_HZ, SYMBOL, SLOT = 200e3, 20, 2400
DELAY_SLOTS = 5


@dataclass
class Radio:
    rank: int
    tuning_hz: float
    latency: int  # samples from take() to the air
    drift_hz_per_s: float = 0.0
    lost: int = 0
    phase: float = 0.0
    sent: list = field(default_factory=list)

    def __post_init__(self):
        self.boot()

    def boot(self, first_slot=None):
        first_slot = 65_500 + 977 * self.rank if first_slot is None else first_slot
        self.steering = Steering(LINK, RATE_HZ, 2, self.rank, DELAY_SLOTS, first_slot)
        self.queue = np.zeros(self.latency, complex)

    def slip(self, samples):
        self.queue = np.concatenate([np.zeros(samples), self.queue])


class Bench:
    def __init__(self, *radios, neighbour_db=-25, fading=0.0):
        self.radios, self.rng, self.fading = radios, np.random.default_rng(1), fading
        gains = np.where(np.eye(len(radios)), 0.6, 0.6 * 10 ** (neighbour_db / 20))
        self.paths = gains[..., None] * np.exp(2j * np.pi * self.rng.random((*gains.shape, 2)))
        self.most_leaders = 0

    def run(self, slots, size=1777):
        for _ in range(slots * SLOT // size):
            turns, waves = zip(*(self._transmit(radio, size) for radio in self.radios), strict=True)
            fades = (
                self.fading
                * self._noise(self.paths.shape)
                * ~np.eye(len(waves), dtype=bool)[..., None]
            )
            for index, radio in enumerate(self.radios):
                heard = np.transpose(waves) @ (self.paths * (1 + fades))[index]
                heard = heard / turns[index][:, None] + 0.04 + 1e-4 * self._noise(heard.shape)
                if radio.steering:
                    cut, radio.lost = radio.lost, 0
                    radio.steering.hear(Chunk(heard[cut:].astype(np.complex64), cut))
            self.most_leaders = max(self.most_leaders, self.states.count("leading"))

    @property
    def states(self):
        return [radio.steering and radio.steering.state for radio in self.radios]

    def assert_in_step(self, within_hz=0.5):
        """Gaps, carriers and slot numbers agree on the air, so a message goes out as one."""
        live = [radio for radio in self.radios if radio.steering]
        message = downlink.Message((live[0].steering.slot + 9) % 65536, (downlink.Hop(7, 9),))
        for radio in live:
            radio.sent.clear()
            assert radio.steering.schedule(message)
        self.run(16)
        first, *others = (np.concatenate(radio.sent) for radio in live)
        ends = np.flatnonzero((abs(first[1:]) > 0.5) & (abs(first[:-1]) <= 0.5)) / SYMBOL
        last = np.flatnonzero(np.diff(ends) < 3)[-1] + 2
        assert downlink.decode(keying.read_intervals(ends[:last])) == message
        for other in others:
            assert abs(abs(other) - abs(first)).max() < 0.01 * SYMBOL  # 1% of T at an edge
            packet = slice(int(ends[last] * SYMBOL) + 20, int(ends[last] * SYMBOL) + 2100)
            turned = np.unwrap(np.angle(other[packet] / first[packet]))
            assert abs(turned[-1] - turned[0]) / (2 * np.pi) * RATE_HZ / len(turned) < within_hz
        assert self.most_leaders == 1

    def _transmit(self, radio, size):
        taken = radio.steering.take(size) if radio.steering else np.zeros(size)
        assert abs(taken).max() <= 1 + 1e-6
        samples, radio.queue = np.split(np.concatenate([radio.queue, taken]), [size])
        radio.tuning_hz += radio.drift_hz_per_s * size / RATE_HZ
        angles = radio.phase + 2 * np.pi * radio.tuning_hz / RATE_HZ * np.arange(1, size + 1)
        radio.phase, turn = angles[-1], np.exp(1j * angles)
        radio.sent.append(samples * turn)
        return turn, radio.sent[-1]

    def _noise(self, shape):
        return self.rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def locked(tuning_hz=800.0, **options):
    radios = Radio(0, 0.0, 3000), Radio(1, tuning_hz, 7777), Radio(2, -tuning_hz / 3, 123)
    bench = Bench(*radios, **options)
    bench.run(55)
    assert bench.states == ["leading", "following", "following"]
    return bench


@pytest.mark.parametrize(
    ("tuning_hz", "neighbour_db"), [(0, -25), (867, -25), (21_000, -25), (-45_000, -12), (400, -38)]
)
def test_cores_lock_whatever_their_latency_and_slot_count(tuning_hz, neighbour_db):
    locked(tuning_hz, neighbour_db=neighbour_db).assert_in_step()


def test_followers_stay_silent_without_the_first_core():
    bench = Bench(Radio(1, 0.0, 100), Radio(2, 500.0, 100))
    bench.run(100)
    assert not any(np.any(radio.sent) for radio in bench.radios)


def test_drift_and_a_jump_are_tracked_through_the_own_leakage():
    bench = locked()
    bench.radios[1].drift_hz_per_s = 10
    bench.radios[2].tuning_hz += 95  # more than a whole turn from one pilot to the next
    bench.run(100)
    assert bench.states == ["leading", "following", "following"]
    bench.assert_in_step(within_hz=2.5)


def test_a_flickering_path_between_cores_averages_out():
    bench = locked(fading=0.1)
    bench.run(40)
    bench.assert_in_step(within_hz=3)


def test_lost_samples_that_are_counted_do_not_stop_the_carrier():
    bench = locked()
    for radio in bench.radios:
        radio.sent.clear()
        radio.lost = 1500
    bench.run(12)
    assert all(np.mean(abs(np.array(radio.sent))) > 0.95 for radio in bench.radios)
    bench.assert_in_step()


@pytest.mark.parametrize(("slipping", "samples"), [((1,), 3), ((0,), 1000), ((0, 1, 2), 500)])
def test_cores_rejoin_after_an_underflow(slipping, samples):
    bench = locked()
    for index in slipping:
        bench.radios[index].slip(samples * (1 + index))
    bench.run(130)
    assert sorted(bench.states) == ["following", "following", "leading"]
    bench.assert_in_step()


@pytest.mark.parametrize("down_slots", [3, 62, 120])
def test_the_rest_carry_on_while_the_leader_restarts(down_slots):
    bench = locked()
    leader, heir, other = bench.radios
    leader.steering = None
    other.sent.clear()
    bench.run(down_slots)
    leader.boot(first_slot=12)
    bench.run(125 - down_slots + 20)
    assert bench.states == ["following", "leading", "following"]
    assert np.mean(abs(np.array(other.sent))) > 0.96
    assert heir.steering.frequency_hz == pytest.approx(-800, abs=0.5)
    bench.assert_in_step()


def test_a_probe_is_found_anywhere_in_a_long_frame():
    link = LINK.model_copy(update={"payload_bytes": 200})
    steering, queue = Steering(link, RATE_HZ, 1, 0, 3), np.zeros(1000, np.complex64)
    for _ in range(22):
        heard, queue = np.split(np.concatenate([queue, steering.take(33_760)]), [33_760])
        steering.hear(Chunk(0.5 * heard[:, None]))
    assert steering.state == "leading"


def test_a_rate_too_low_for_the_pilot_is_refused():
    with pytest.raises(InputError, match="160000 Hz or more"):
        Steering(LINK, 100e3, 2, 0, DELAY_SLOTS)
