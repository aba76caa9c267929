import json

import numpy as np
import pytest

from bsn_rx.io.recordings.open import open_recording
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.layout import DEFAULT_LINK, cell_centres, paper_site
from bsn_rx.lab.sim.recorder import Recorder, recorded_paths
from bsn_rx.model.downlink import Assign, Hop, Message, Placement, hop_subchannel
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.load import load_site
from bsn_rx.model.site.model import Core, Site, Tag
from bsn_rx.model.site.simulation import Simulation


def small(count=4, cores=1, **settings):
    return paper_site(cores, count, antennas=1, simulation=Simulation(**settings))


def truths(air, slots):
    return {slot.slot: slot.truth for slot in (air.step() for _ in range(slots)) if slot.truth}


def places(truth):
    pairs = zip(truth.subchannels, truth.training, strict=True)
    return {packet.tag: pair for packet, pair in zip(truth.packets, pairs, strict=True)}


def test_cells_tile_the_plane_and_the_allocation_is_feasible():
    centres = np.array(cell_centres(70))
    spacing = np.sort(np.linalg.norm(centres[:, None] - centres, axis=-1), axis=1)
    assert spacing[:, 1] == pytest.approx(6 * np.sqrt(3), abs=0.01)
    assert spacing[:37, 6] == pytest.approx(6 * np.sqrt(3), abs=0.01)
    site = paper_site(19, 64, seed=5)
    offsets = np.array([tag.position_m for tag in site.tags])[:, None] - centres
    distances = np.linalg.norm(offsets[..., :2], axis=-1)
    own = distances[np.arange(len(site.tags)), [tag.core - 1 for tag in site.tags]]
    assert (own < distances.min(1) + 0.02).all()
    assert np.mean(own**2) == pytest.approx(5 / 12 * 36, rel=0.05)  # uniform in a hexagon
    assert len({(tag.core, tag.training, tag.subchannel) for tag in site.tags}) == 19 * 64
    with pytest.raises(InputError, match="at most 64 tags"):
        paper_site(1, 65)


@pytest.mark.parametrize(
    "settings", [{}, {"sample_rate_hz": 451_700, "gap_depth_db": 15, "clock_error_ppm": 500}]
)
def test_tags_obey_messages_and_count_slots_through_them(settings):
    site = small(cores=2, vary_carrier_phase=False, coherence_frames=99, **settings)
    air = Air(site)
    homes = {tag.id: (tag.subchannel, tag.training) for tag in site.tags}
    assert air.schedule(Message(4, (Hop(5, 9),)))
    assert air.schedule(Message(11, (Assign(16, (Placement(2, 7, 6),)),)))
    seen = truths(air, 18)
    assert [truth.frame for truth in seen.values()] == list(range(len(seen)))
    assert {3, 10}.isdisjoint(seen)
    for slot, truth in seen.items():
        expected = homes | ({2: (7, 6)} if slot >= 16 else {})
        if 5 <= slot < 14:
            expected = {k: (hop_subchannel(c, m, slot, 8), m) for k, (c, m) in homes.items()}
        assert places(truth) == expected
        assert truth.starts_s == pytest.approx(slot * 0.012 + 12e-4, abs=2e-6)
    assert not air.schedule(Message(18))


def test_tags_hear_nothing_of_a_carrier_that_is_not_keyed():
    assert not any(truth.packets for truth in truths(Air(small(gap_depth_db=3)), 4).values())


def test_each_tag_loses_its_share_of_messages():
    air = Air(small(60, command_loss=0.25, sample_rate_hz=450e3))
    slots = range(4, 44, 4)
    assert all(air.schedule(Message(slot, (Hop(slot, 1),))) for slot in slots)
    seen, missed = truths(air, 41), []
    for slot in slots:
        for tag in air.site.tags:
            if hop_subchannel(tag.subchannel, tag.training, slot, 8) != tag.subchannel:
                missed.append(places(seen[slot])[tag.id][0] == tag.subchannel)
    assert np.mean(missed) == pytest.approx(0.25, abs=0.06)


def test_tags_reboot_leave_join_and_differ_from_the_site_file():
    events = [(5, 1, "reboot"), (2, 2, "leave"), (4, 2, "join"), (3, 99, "join")]
    site = small(
        events=[dict(zip(("frame", "tag", "action"), event, strict=True)) for event in events],
        tags=[{"id": 99, "subchannel": 1, "training": 7}, {"id": 3, "training": 6, "gain_db": 20}],
    )
    air = Air(site)
    air.schedule(Message(4, (Assign(4, (Placement(1, 0, 5),)),)))
    seen = list(truths(air, 10).values())
    assert [2 in places(truth) for truth in seen[:6]] == [1, 1, 0, 0, 1, 1]
    assert [places(truth).get(99) for truth in seen[2:4]] == [None, (1, 7)]
    assert [places(truth)[1] for truth in seen[4:6]] == [(0, 5), (site.tags[0].subchannel, 0)]
    assert [truth.packets[0].seq for truth in seen[5:7]] == [0, 1]
    assert places(seen[0])[3][1] == 6


def test_extra_gain_raises_one_tag():
    plain, louder = (
        truths(Air(small(full_scale_dbm=0, tags=some)), 2)[1].channels.ravel()
        for some in ([], [{"id": 3, "gain_db": 20}])
    )
    assert louder / plain == pytest.approx([1, 1, 10, 1], rel=1e-5)


def test_payloads_hold_a_temperature_or_else_random_bytes():
    plain, random = (truths(Air(small(60, random_payloads=on)), 2)[1] for on in (False, True))
    assert all(1800 < int.from_bytes(packet.payload, "big") < 2400 for packet in plain.packets)
    assert len({packet.payload[:2] for packet in random.packets}) > 55
    assert np.array_equal(plain.channels, random.channels)


def test_commands_leave_fading_readings_and_noise_as_they_were():
    site = small(cores=2)
    calm, commanded, other = Air(site, 1), Air(site, 1), Air(site, 2)
    commanded.schedule(Message(3, (Hop(3, 2),)))
    runs = [
        [s for s in (air.step() for _ in range(8)) if s.truth] for air in (calm, commanded, other)
    ]
    for first, second, third in zip(*runs, strict=False):
        assert np.array_equal(first.truth.channels, second.truth.channels)
        assert first.truth.packets == second.truth.packets
        assert np.array_equal(first.samples[1][2:1100], second.samples[1][2:1100])
        assert not np.allclose(first.truth.channels, third.truth.channels)


def test_a_bare_site_gets_positions_and_feasible_factory_settings():
    cores = (
        Core(id=5, antennas=2),
        Core(id=9, antennas=0),
        Core(id=7, antennas=1, transmit_antennas=0),
    )
    tags = [Tag(id=k) for k in range(1, 60)] + [Tag(id=60, core=5, training=0, subchannel=0)]
    site = Site(link=DEFAULT_LINK, cores=cores, tags=(*tags, Tag(id=61, position_m=(5, 8, 0))))
    air = Air(site)
    assert air.given_site == site
    assert len({(tag.core, tag.training, tag.subchannel) for tag in air.site.tags}) == 61
    assert air.site.tags[-1].core == 7
    air.step()
    slot = air.step()
    assert [samples.shape for samples in slot.samples] == [(12000, 2), (12000, 1)]
    assert len(slot.truth.packets) == 61


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sample_rate_hz": 400e3}, "too low"),
        ({"sample_rate_hz": 1e12}, "too much"),
        ({"events": [{"frame": 1, "tag": 77, "action": "leave"}]}, "tag 77"),
        ({"tags": [{"id": 77, "subchannel": 8}]}, "tag 77"),
        ({"tags": [{"id": 77, "core": 8}]}, "core 8"),
        ({"interferers": [{"frequency_hz": 867.6e6}]}, "counts from the carrier"),
        ({"interferers": [{"subchannel": 8}]}, "below 8"),
    ],
)
def test_impossible_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Air(small(**settings))


def test_a_recording_reads_back_exactly(tmp_path):
    site = small(cores=2, sample_rate_hz=1.0243e6, tags=[{"id": 99}])
    air = Air(site, 4)
    recorder, slots = Recorder(tmp_path, air), [air.step() for _ in range(4)]
    for slot in slots:
        recorder.write(slot)
    recorder.close()
    assert sorted(tmp_path.iterdir()) == sorted(recorded_paths(tmp_path, site))
    assert load_site(tmp_path / "site.toml") == site
    recording = open_recording(str(tmp_path / "core2.sigmf-meta"))
    read = np.vstack([chunk.samples for chunk in recording.chunks(5000)])
    assert recording.sample_rate_hz == 1.0243e6
    assert np.array_equal(read, np.vstack([slot.samples[1] for slot in slots]))
    lines = map(json.loads, (tmp_path / "truth.jsonl").read_text().splitlines())
    assert [(line["frame"], line["tag"], line["seq"], line["payload"]) for line in lines] == [
        (frame, packet.tag, packet.seq, packet.payload.hex())
        for frame, slot in enumerate(slots[1:])
        for packet in slot.truth.packets
    ]
    with pytest.raises(BsnError, match="cannot record"):
        Recorder(tmp_path / "site.toml" / "inside", air)
