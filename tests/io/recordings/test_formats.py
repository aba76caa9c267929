import io
import json
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest

from bsn_rx.io.recordings.names import encoding_in, tuning_in
from bsn_rx.io.recordings.open import open_recording
from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.errors import InputError
from tests.io.recordings import forms

COUNTS = np.random.default_rng(1).integers(-32768, 32768, (3000, 4, 2)).astype("<i2")
SAMPLES = forms.complex_of(COUNTS)
CELL = paper_site(cores=1, tags_per_core=1)
ALL_FORMS = forms.FORMS | forms.LAYOUTS | forms.EIGHT_BIT_FORMS | forms.EIGHT_BIT_LAYOUTS


def read(recording, size=700, start=0):
    chunks = list(recording.chunks(size, start))
    assert all(c.samples.dtype == np.complex64 and c.samples.flags.c_contiguous for c in chunks)
    assert all(0 < len(chunk.samples) <= size for chunk in chunks)
    return np.concatenate([chunk.samples for chunk in chunks])


def losses(recording):
    """{samples read before a break: samples lost in it}"""
    chunks = list(recording.chunks(700))
    starts = np.cumsum([0] + [len(chunk.samples) for chunk in chunks[:-1]])
    return {at: c.lost_before for at, c in zip(starts, chunks, strict=True) if c.lost_before}


@pytest.mark.parametrize("form", ALL_FORMS)
def test_every_form_gives_the_same_samples(form, tmp_path, caplog):
    counts = COUNTS if form in forms.FORMS | forms.LAYOUTS else COUNTS & -256
    paths, flags = ALL_FORMS[form](tmp_path, counts)
    [recording] = open_for_site(CELL, paths, **flags)
    assert (recording.sample_rate_hz, recording.channels, recording.samples) == (1e6, 4, 3000)
    assert np.array_equal(read(recording), forms.complex_of(counts))
    assert np.array_equal(read(recording, 97, 1234), forms.complex_of(counts)[1234:])
    assert not losses(recording) and not caplog.text
    assert "array" in form or set(paths) <= set(recording.paths)


def test_a_zip_archive(tmp_path):
    forms.pair(tmp_path, COUNTS)
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as zipped:
        for path in tmp_path.glob("rec.*"):
            zipped.write(path, f"rec/{path.name}")
    assert np.array_equal(read(open_recording(tmp_path / "a.sigmf.zip")), SAMPLES)


@pytest.mark.parametrize(
    "names", [["rec"], ["rec.sigmf-data"], ["rec.sigmf-data", "rec.sigmf-meta"]]
)
def test_a_pair_opens_by_any_of_its_names(names, tmp_path):
    forms.pair(tmp_path, COUNTS)
    [recording] = open_for_site(CELL, [tmp_path / name for name in names])
    assert np.array_equal(read(recording), SAMPLES)


@pytest.mark.parametrize(("offset", "epoch"), [(0, 0), (5000, 2**62 + 1)])
def test_sigmf_gaps_are_reported_where_they_fall(offset, epoch, tmp_path):
    captures = [
        {"core:sample_start": offset + start, "core:global_index": epoch + start + lost}
        for start, lost in [(0, 0), (1000, 777), (1500, 777), (2000, 780)]
    ]
    paths, _ = forms.pair(tmp_path, COUNTS, captures=captures, fields={"core:offset": offset})
    assert losses(open_recording(paths)) == {1000: 777, 2000: 3}
    assert np.array_equal(read(open_recording(paths)), SAMPLES)


@pytest.mark.parametrize("detached", [False, True])
def test_gnuradio_times_give_the_samples_lost(detached, tmp_path):
    paths, _ = forms.gnuradio_meta(tmp_path, COUNTS, detached, times=[(0, 0.25), (1000, 0.251777)])
    assert losses(open_recording(paths)) == {1000: 777}
    assert np.array_equal(read(open_recording(paths)), SAMPLES)


def test_a_loss_on_one_antenna_keeps_the_others_in_step(tmp_path):
    captures = [{"core:sample_start": 0}, {"core:sample_start": 1000, "core:global_index": 1050}]
    kept = np.r_[:1000, 1050:3000]
    whole, _ = forms.pair(tmp_path, COUNTS[:, :1], name="a")
    holed, _ = forms.pair(tmp_path, COUNTS[kept, 1:], name="b", captures=captures)
    assert losses(open_recording(whole + holed)) == {1000: 50}
    assert np.array_equal(read(open_recording(whole + holed)), SAMPLES[kept])


@pytest.mark.parametrize(
    "form",
    ["ci16_le", "header bytes", "cf32", "wav", "rf64", "gnuradio inline", "gqrx per antenna"],
)
def test_a_truncated_file_keeps_its_start_and_warns(form, tmp_path, caplog):
    paths, flags = forms.FORMS[form](tmp_path, COUNTS)
    largest = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size // 3 | 1])
    samples = read(open_for_site(CELL, paths, **flags)[0])
    assert 950 < len(samples) < 1050 and np.array_equal(samples, SAMPLES[: len(samples)])
    assert "truncated" in caplog.text


def test_a_truncated_archive_keeps_its_start(tmp_path, caplog):
    forms.pair(tmp_path, COUNTS)
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for name in ("rec.sigmf-meta", "rec.sigmf-data"):
            tar.add(tmp_path / name, f"rec/{name}")
    (tmp_path / "cut.sigmf").write_bytes(packed.getvalue()[: 3 * 512 + 16 * 1000])
    assert np.array_equal(read(open_recording(tmp_path / "cut.sigmf")), SAMPLES[:1000])
    assert "truncated" in caplog.text


def test_a_gnuradio_sink_that_was_killed_keeps_its_last_segment(tmp_path):
    [path], _ = forms.gnuradio_meta(tmp_path, COUNTS[:2999])
    data = path.read_bytes()
    at = data.rindex(b"\x05bytes\x0b") + 7
    assert data[at : at + 8] != bytes(8)
    path.write_bytes(data[:at] + bytes(8) + data[at + 8 :])
    assert np.array_equal(read(open_recording(path)), SAMPLES[:2999])


@pytest.mark.parametrize("size", [0, 160, 0x7FFFFFFF, 0xFFFFFFFF])
def test_an_unfinished_wav_size_is_not_believed(size, tmp_path):
    [path], _ = forms.wav(tmp_path, COUNTS)
    data = path.read_bytes()
    path.write_bytes(data[:40] + size.to_bytes(4, "little") + data[44:])
    assert np.array_equal(read(open_recording(path)), SAMPLES)


def test_a_wav_beyond_4_gib_is_streamed_to_its_end(tmp_path):
    [path], _ = forms.wav(tmp_path, COUNTS)
    with path.open("r+b") as sparse:
        sparse.seek(44 + (1 << 32))
        sparse.write(COUNTS.tobytes() + b"LIST\x20\0\0\0" + bytes(32))
    tracemalloc.start()
    recording = open_recording(path)
    for _ in recording.chunks(1 << 14, recording.samples - (1 << 22)):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 << 20
    assert np.array_equal(read(recording, start=1 << 28), SAMPLES)


@pytest.mark.parametrize(
    ("name", "datatype", "rate_hz", "carrier_hz"),
    [
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("cell_867.5M_1.024M.cs16", "ci16_le", 1_024_000, 867.5e6),
        ("gqrx_20260101_120000_867500000_1000000_fc.raw", "cf32_le", 1e6, 867.5e6),
        ("SDRSharp_20260101_120000Z_867500000Hz_IQ.wav", None, None, 867.5e6),
        ("HackRF-20260101_120000-433_92MHz-2_4MSps-1MHz.cs8", "ci8", 2.4e6, None),
        ("tag_5m_2.4Msps_868MHz_ci16_be.bin", "ci16_be", 2.4e6, 868e6),
        ("runs_10k/usrp_samples.dat", None, None, None),
        ("test_2M.cfile", "cf32_le", None, 2e6),
        ("a_250k_500k.CF32", "cf32_le", None, None),
        ("a_1,024Msps.iq", None, None, None),
    ],
)
def test_names_give_only_what_they_leave_in_no_doubt(name, datatype, rate_hz, carrier_hz):
    encoding = encoding_in(name)
    assert (encoding and encoding.name, *tuning_in(name)) == (datatype, rate_hz, carrier_hz)


@pytest.mark.parametrize(
    ("name", "data", "flags", "cause"),
    [
        ("a_1000k.cf32", b"", {}, "empty"),
        ("a_1000k.cf32", b"abc", {}, "empty"),
        ("a.dat", COUNTS.tobytes(), {}, "--format .* and --rate"),
        ("a.cs16", COUNTS.tobytes(), {}, "pass --rate"),
        ("a.dat", COUNTS.tobytes(), {"format": "int12"}, "not a sample type"),
        ("a_1000k.f32", COUNTS.tobytes(), {}, "not IQ"),
        ("a_1000k.cf32", SAMPLES.real.astype(np.complex64).tobytes(), {}, "not IQ"),
        ("a_250k.cs16", COUNTS.tobytes(), {}, "too low for the subcarrier"),
        ("a_1000k.cs16", COUNTS.tobytes(), {"channels": 2}, "2 channels, but core 1 has 4"),
        ("a_1000k.cs16", b"\x1f\x8b\x08\x00" + bytes(99), {}, "compressed"),
        ("site.toml", b"[link]\n", {}, "is text"),
        ("a.sigmf", bytes(range(99)), {}, "not a SigMF archive"),
        ("a.sigmf-data", COUNTS.tobytes(), {}, "a.sigmf-meta: no such file"),
        ("a.sigmf-meta", b'{"global": ', {}, "not valid JSON"),
        ("a.sigmf-meta", b"[]", {}, "no `global`"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", {}, "damaged or empty"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_bad_file_is_refused_with_its_cause(name, data, flags, cause, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=cause):
        open_for_site(CELL, [tmp_path / name], **flags)


@pytest.mark.parametrize(
    ("fields", "flags", "cause"),
    [
        ({"core:sample_rate": None}, {}, "pass --rate"),
        ({"core:sample_rate": "fast"}, {}, "not a number"),
        ({"core:datatype": "rf32_le"}, {}, "not IQ"),
        ({"core:datatype": "iq"}, {}, "not a SigMF datatype"),
        ({"core:num_channels": 2}, {}, "2 channels, but core 1 has 4"),
        ({"core:num_channels": -1}, {}, "not a count"),
        ({"core:version": "2.0.0"}, {}, "reads SigMF 1"),
        ({"core:trailing_bytes": 10**9}, {}, "empty"),
        ({}, {"format": "cf32"}, "leave out --format"),
    ],
)
def test_bad_metadata_is_refused_with_its_cause(fields, flags, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        open_for_site(CELL, forms.pair(tmp_path, COUNTS, fields=fields)[0], **flags)


def test_mono_sound_is_not_iq(tmp_path):
    with pytest.raises(InputError, match="not IQ"):
        open_recording(forms.wav(tmp_path, COUNTS[:, :1, :1])[0])


def test_metadata_saved_by_notepad(tmp_path):
    [path], _ = forms.pair(tmp_path, COUNTS)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=1), "utf-16", newline="\r\n")
    assert np.array_equal(read(open_recording(path)), SAMPLES)


def test_the_rate_flag_wins_with_a_warning(tmp_path, caplog):
    assert open_recording(forms.wav(tmp_path, COUNTS)[0], rate_hz=2e6).sample_rate_hz == 2e6
    assert "using --rate" in caplog.text


def test_files_are_dealt_to_cores_in_order(tmp_path):
    site = paper_site(cores=2, tags_per_core=1, antennas=2)
    paths, _ = forms.collection(tmp_path, COUNTS)
    for specs in (paths, sorted(tmp_path.glob("rx*"))):
        first, second = open_for_site(site, specs)
        assert np.array_equal(np.hstack([read(first), read(second)]), SAMPLES)
    with pytest.raises(InputError, match="3 recordings, but the site has 2 receiving cores"):
        open_for_site(site, sorted(tmp_path.glob("rx*-meta"))[:3])


def test_files_named_for_other_cores_are_pointed_out(tmp_path, caplog):
    paths = [forms.pair(tmp_path, COUNTS, name=name)[0][0] for name in ("core2", "core1")]
    open_for_site(paper_site(cores=2, tags_per_core=1), paths)
    assert "core2.sigmf-meta is read as core 1" in caplog.text


@pytest.mark.parametrize(("held", "expected"), [(1, 4), (2, 4), (4, 1), (4, 2), (3, 4)])
def test_a_raw_file_with_other_antennas_than_the_site_is_noticed(held, expected, tmp_path):
    rng = np.random.default_rng(held)
    turning = np.exp(2j * np.pi * (3e-3 * np.arange(20_000)[:, None] + rng.random(held)))
    turning *= 1 + 0.01 * np.sin(0.4 * np.arange(20_000))[:, None]
    path = tmp_path / "a_1000k.cf32"
    (turning + 1e-3 * rng.standard_normal(turning.shape)).astype(np.complex64).tofile(path)
    open_for_site(paper_site(1, 1, antennas=held), [path])
    open_for_site(paper_site(1, 1, antennas=expected), [path], channels=expected)
    with pytest.raises(InputError, match=f"look like {held} channel.* --channels {expected}"):
        open_for_site(paper_site(1, 1, antennas=expected), [path])
