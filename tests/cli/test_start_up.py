import os


def test_a_replay_of_frames_loads_neither_scipys_slow_parts_nor_numbas_compiler(bsn, tmp_path):
    bsn("simulate", "docs/demo.toml", "--frames", 10, "--record", tmp_path)
    command = "replay", tmp_path / "site.toml", *sorted(tmp_path.glob("*.sigmf-meta"))
    first = bsn(*command)  # compiles, if nothing has yet
    again = bsn(*command, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in again.stderr.splitlines()}
    slow = {"scipy.fft", "scipy.linalg", "scipy.ndimage", "scipy.optimize", "numba.np.arraymath"}
    assert "numba" in imported and not imported & slow
    assert again.stdout == first.stdout != ""


def test_a_command_started_without_standard_error_keeps_its_exit_status(bsn):
    bsn("replay", "missing.toml", "missing.cs16", status=2, preexec_fn=lambda: os.close(2))
