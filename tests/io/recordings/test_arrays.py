"""Numpy's and MATLAB's files, text, and recordings in parts."""

import io
import struct
import tracemalloc

import numpy as np
import pytest
import scipy.io

from bsn_rx.io.recordings import inflated
from bsn_rx.io.recordings.open import open_recording
from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.model.errors import InputError
from tests.io.recordings import forms
from tests.io.recordings.test_formats import CELL, COUNTS, SAMPLES, losses, read


def saved(save, *arguments, **variables):
    file = io.BytesIO()
    save(file, *arguments, **variables)
    return file.getvalue()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize(
    ("name", "data", "flags", "cause"),
    [
        ("a.npy", saved(np.save, np.array([Trap()])), {}, "array of object"),
        ("a.npy", saved(np.save, SAMPLES.real), {}, "not IQ"),
        ("a.npy", saved(np.save, SAMPLES.reshape(30, 100, 4)), {}, r"shape \(30, 100, 4\)"),
        ("a.npy", saved(np.save, SAMPLES[:0]), {}, "empty"),
        ("a.npy", saved(np.save, SAMPLES.T.copy())[:9000], {}, "ends before its last antenna"),
        ("a.npy", saved(np.save, SAMPLES), {"planar": True}, "leave out --planar"),
        ("a.npz", saved(np.savez, a=SAMPLES, b=SAMPLES), {}, "several.*a.npz:a"),
        ("a.mat", saved(scipy.io.savemat, {"i": SAMPLES.real}), {}, r"no complex.*it has i\)"),
        ("a.mat", saved(scipy.io.savemat, {"x": SAMPLES}, format="4"), {}, "-v7"),
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(999), {}, "-v7"),
        ("a.mat", saved(scipy.io.savemat, {"x": SAMPLES})[:9000], {}, "ends within a variable"),
        ("a.sdriq", COUNTS.tobytes(), {}, "damaged SDRangel header"),
        ("a.csv", b"1, 2\n3, 4\n5, six\n", {}, "line 3: '5, six"),
        ("a.csv", b"1, 2, 3\n4, 5, 6\n", {}, "not IQ"),
        ("a.cs16", COUNTS.tobytes()[:-4], {"planar": True, "channels": 4}, "equal length"),
        ("a.cs16", COUNTS.tobytes(), {"channels": 2, "skip": [0, 5]}, "a file of its own"),
        ("a.cs16", COUNTS.tobytes(), {"skip": [0, 5]}, "each of 1 antennas"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_bad_file_is_refused_with_its_cause(name, data, flags, cause, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name, rate_hz=1e6, **flags)


def test_variables_are_chosen_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"rx0": SAMPLES[:, 0], "rx1": SAMPLES[:, 1]})
    named = [f"{tmp_path}/a.mat:rx1", f"{tmp_path}/a.mat:rx0"]
    assert np.array_equal(read(open_recording(named, rate_hz=1e6)), SAMPLES[:, 1::-1])


def test_matlab_may_store_each_part_in_its_own_type_and_big_endian(tmp_path):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    real, imaginary = COUNTS[:, 0, 0], COUNTS[:, 0, 1] & 255
    matrix = element(6, struct.pack(">II", 0x806, 0)) + element(5, struct.pack(">ii", 3000, 1))
    matrix += b"\0\1\0\1x\0\0\0" + element(3, real.astype(">i2").tobytes())
    matrix += element(2, imaginary.astype("u1").tobytes())
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + element(14, matrix))
    ours = read(open_recording(tmp_path / "a.mat", rate_hz=1e6))
    assert np.array_equal(ours, scipy.io.loadmat(tmp_path / "a.mat")["x"])


@pytest.mark.parametrize("form", ["numpy antennas first", "compressed matlab"])
def test_large_arrays_are_streamed(form, tmp_path, monkeypatch):
    monkeypatch.setattr(inflated, "_BOOKMARK_BYTES", 1 << 21)
    counts = np.tile(COUNTS[:1000, :2], (1000, 1, 1))
    paths, flags = forms.FORMS[form](tmp_path, counts)
    tracemalloc.start()
    chunks = open_recording(paths, **flags).chunks(10_000)
    same = [np.array_equal(chunk.samples[-1000:], SAMPLES[:1000, :2]) for chunk in chunks]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same == [True] * 100 and peak < 4e6  # of 16 MB


def test_a_shape_in_a_header_is_not_believed(tmp_path, caplog):
    data = saved(np.save, SAMPLES).replace(b"(3000, 4), }" + b" " * 9, b"(3000000000000, 4), }")
    (tmp_path / "a.npy").write_bytes(data)
    assert np.array_equal(read(open_recording(tmp_path / "a.npy", rate_hz=1e6)), SAMPLES)
    assert "truncated" in caplog.text


def test_parts_are_asked_about_and_checked(tmp_path, caplog):
    paths, flags = forms.in_parts(forms.wav, tmp_path, COUNTS)
    with pytest.raises(InputError, match="pass --parts"):
        open_for_site(CELL, paths)
    open_for_site(CELL, paths[::-1], **flags)
    assert "part2.wav is read before" in caplog.text
    with pytest.raises(InputError, match="not parts of one recording"):
        open_for_site(CELL, [*paths, *forms.wav(tmp_path, COUNTS, "cf32_le")[0]], **flags)


def test_a_loss_between_parts_on_one_clock_is_kept(tmp_path):
    starts = [[{"core:sample_start": 0, "core:global_index": at}] for at in (50, 3100)]
    paths = [forms.pair(tmp_path, COUNTS, name=f"p{n}", captures=starts[n])[0][0] for n in (0, 1)]
    assert losses(open_recording(paths, parts=True)) == {3000: 50}


def test_a_real_file_from_matlab_itself(shared):
    ours = read(open_recording(shared / "real/gen2_rn16_800k.mat"), 7000)
    assert np.array_equal(ours[:, 0], np.fromfile(shared / "real/gen2_rn16_800k.cf32", "c8"))
