"""The transmitter, the recorder and the estimator's downlink, each alone."""

import threading
import time
from contextlib import closing, nullcontext
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.io.wire.codec import Command, Status
from bsn_rx.lab.bench import playback
from bsn_rx.lab.bench.latency import bench_latency
from bsn_rx.lab.bench.live import bench_live
from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK as LINK
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.downlink import Message, decode
from bsn_rx.model.errors import BsnError
from bsn_rx.model.observer import Observer
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.radio import Radio
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.live.downlink import Downlink
from bsn_rx.pipeline.live.estimator import Estimating
from bsn_rx.pipeline.live.run import run_live
from bsn_rx.radio import recording
from bsn_rx.radio.device import Device, RadioLost
from bsn_rx.radio.graph.guard import Faults
from bsn_rx.radio.plan import plan_site
from bsn_rx.radio.streams import Streams
from bsn_rx.radio.transmitter import Transmitter

START = 1_800_000_003
FIRST_SLOT = int(START / LINK.slot_s)


def planned(link=LINK, **radio):
    radio = {"driver": "uhd", "transmit_gain_db": 0, **radio}
    core = {"id": 1, "antennas": 1, "transmit_antennas": 2, "radio": radio}
    return plan_site(Site(link=link, cores=[core]))


def transmit(plan, slots, message=None):
    """Samples [n, channels] of a radio that started at START, too long ago to need waiting."""
    transmitter = Transmitter(plan, plan.site.cores[0], 1e6, lambda: False)
    transmitter.switch_on()
    transmitter.begin(START, -100.0, timed=True)
    if message:
        transmitter.schedule(message)
    outputs = np.zeros((transmitter.channels, int(slots * LINK.slot_s * 1e6)), np.complex64)
    assert transmitter.fill(list(outputs)) == outputs.shape[1]
    return transmitter, outputs.T.copy()


def frames_in(samples):
    return FrontEnd(LINK, 1, 1, 1e6).push(Chunk(samples[:, :1].copy()))


def test_a_timed_transmitter_lays_slots_on_unix_time_and_sends_messages_in_theirs():
    message = Message(FIRST_SLOT + 6)
    _, samples = transmit(planned(), 10, message)
    slots = {}
    for frame in frames_in(samples):
        began = START + Fraction(frame.time_s) - 4 * Fraction(LINK.symbol_s)
        slot = round(began / Fraction(LINK.slot_s))
        assert abs(began - slot * Fraction(LINK.slot_s)) < 1e-7
        slots[slot - FIRST_SLOT] = decode(frame.message)
    assert slots.pop(6) == Message(message.slot % 65536)
    assert {4, 7} <= slots.keys() and 5 not in slots and not any(slots.values())


def test_each_antennas_phase_changes_only_in_the_gaps():
    _, samples = transmit(planned(), 10)
    lit = np.abs(samples[:, 0]) > 0.01
    steps = np.abs(np.angle(samples[1:] * samples[:-1].conj()))
    assert steps[lit[1:] & lit[:-1]].max() < 1e-3
    between = np.angle(samples[lit, 0] * samples[lit, 1].conj())
    assert len(np.unique(between.round(2))) >= 8


def test_a_soapy_lo_offset_moves_the_carrier_back():
    _, samples = transmit(planned(driver="soapy", device="driver=x", lo_offset_hz=2e4), 4)
    assert frames_in(samples)[-1].health.cfo_hz == pytest.approx(-2e4, abs=5)


def test_with_free_timing_the_carrier_is_one_unbroken_tone():
    free = LINK.model_copy(update={"timing": "free"})
    transmitter, first = transmit(
        planned(free, driver="soapy", device="driver=x", lo_offset_hz=777), 2
    )
    later = np.zeros((2, 5001), np.complex64)
    transmitter.fill(list(later))
    samples = np.concatenate([first[:, 0], later[0]])
    tone = 0.7 * np.exp(-2j * np.pi * 777e-6 * np.arange(len(samples)))
    assert np.abs(samples - tone).max() < 1e-5 and transmitter.slot == -1


@pytest.mark.parametrize("cores", [1, 2])
def test_an_underflow_reopens_only_a_radio_that_must_keep_step_with_others(cores):
    radio = {
        "driver": "uhd",
        "transmit_gain_db": 0,
        "clock_source": "gpsdo",
        "time_source": "gpsdo",
    }
    site = Site(link=LINK, cores=[{"id": n, "antennas": 0, "radio": radio} for n in range(cores)])
    device = Device(None, blocks.vector_sink_c(), 1e6, underflows=1)
    streams = Streams(plan_site(site), site.cores[0], device, [], None, lambda: False)
    with closing(streams), pytest.raises(RadioLost) if cores > 1 else nullcontext():
        streams.start()
        streams.check()
    assert streams.underflows >= 1


def test_a_late_command_is_counted():
    transmitter, _ = transmit(planned(), 4)
    transmitter.schedule(Message(FIRST_SLOT + 3))
    transmitter.schedule(Message(FIRST_SLOT + 9))
    assert transmitter.late_commands == 1


@pytest.mark.parametrize("ahead, beacons", [(5, 0), (500, 1), (-500, 1)])
def test_an_estimator_out_of_step_asks_for_a_beacon(ahead, beacons):
    sent, making = [], FIRST_SLOT + ahead
    wire = SimpleNamespace(statuses={1: Status(1, making)}, send=lambda r: not sent.append(r))
    plan = planned()
    downlink = Downlink(plan, wire)
    for _ in range(3):
        downlink.on_frame(SimpleNamespace(slot=FIRST_SLOT, time_s=START))
    assert len(sent) == beacons
    for command in sent:
        assert isinstance(command, Command)
        assert plan.lead_slots < command.message.slot - making < 3 * plan.lead_slots


def test_a_slow_disk_costs_counted_gaps_and_no_waiting(monkeypatch):
    monkeypatch.setattr(recording, "_QUEUE_BYTES", 1000)
    written, disk = [], threading.Event()
    writer = SimpleNamespace(
        write=lambda chunk: disk.wait() and written.append(chunk), close=list, paths="md"
    )
    recorder, chunk = recording.BackgroundRecorder(writer, Faults()), Chunk(np.zeros((50, 1)))
    for _ in range(20):
        recorder.add(chunk)
    disk.set()
    while len(written) * 50 + recorder.dropped_samples < 1000:
        time.sleep(0.01)
    recorder.add(chunk)
    recorder.close()
    assert written[-1].lost_before == recorder.dropped_samples == 850


def test_a_disk_that_takes_nothing_cannot_hold_up_the_end(monkeypatch):
    monkeypatch.setattr(recording, "_STALLED_S", 0.05)
    disk = threading.Event()
    writer = SimpleNamespace(write=lambda _: disk.wait(), paths="md")
    recorder = recording.BackgroundRecorder(writer, Faults())
    recorder.add(Chunk(np.zeros((50, 1))))
    with pytest.raises(BsnError, match="lacks its end"):
        recorder.close()
    disk.set()


def test_the_live_bench_counts_what_a_radio_would_lose(monkeypatch):
    monkeypatch.setattr(playback, "_HELD_SAMPLES", 4000)
    result = bench_live(seconds=0.7)
    assert result.losses["breaks in the samples"] > 0 and result.delivered < 0.9


@pytest.mark.parametrize("ends_by", ["request", "time"])
def test_the_carrier_goes_off_while_the_estimator_is_stuck(ends_by):
    radio, stop, went_dark = playback.Playback(), threading.Event(), []
    probe, observer = blocks.probe_signal_c(), Observer()

    def levels(seconds):
        return [abs(probe.level()) for _ in range(int(seconds / 0.02)) if not time.sleep(0.02)]

    def stick(_report):
        if not went_dark and any(levels(0.1)):
            if ends_by == "request":
                stop.set()
            went_dark.append(any(not any(levels(0.3)) for _ in range(40)))

    observer.on_frame = stick
    device, plan = Device(radio.source, probe, playback.RATE_HZ), plan_site(radio.site)
    limit = {"seconds": 2 if ends_by == "time" else None, "open_radio": lambda _: device}
    run_live(plan, plan.site.cores, Estimating([observer]), stop, warm_up=warm_up, **limit)
    assert went_dark == [True]


def test_the_latency_bench_times_real_readings():
    latency = bench_latency(seconds=3)
    assert 0 < latency.median_s <= latency.percentile_99_s <= latency.worst_s
    assert latency.delivered > 0.9


def test_with_a_shared_reference_readings_carry_the_radios_time():
    site = paper_site(cores=1, tags_per_core=2, antennas=1)
    air = Air(site)
    samples = np.concatenate([air.step().samples[0][:, 0] for _ in range(12)])
    shared = {"driver": "uhd", "clock_source": "external", "time_source": "external"}
    radio = Radio(**shared, sample_rate_hz=air.sample_rate_hz, transmit_gain_db=0)
    core = site.cores[0].model_copy(update={"radio": radio})
    sink = blocks.vector_sink_c()
    device = Device(blocks.vector_source_c(samples), sink, air.sample_rate_hz)
    device.arm, device.time_s = lambda _: START, lambda: START - 0.2
    stop, times_s, observer = threading.Event(), [], Observer()

    def on_frame(report):
        times_s.extend(reading.time_s for reading in report.readings)
        if len(times_s) >= 10:
            stop.set()

    observer.on_frame = on_frame
    plan = plan_site(site.model_copy(update={"cores": (core,)}))
    run_live(
        plan, [core], Estimating([observer]), stop, warm_up=warm_up, open_radio=lambda _: device
    )
    assert times_s[0] == pytest.approx(START + LINK.slot_s + 4 * LINK.symbol_s, abs=2e-6, rel=0)
    assert not np.any(sink.data()[-1000:])
