import ast
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

import bsn_rx
from bsn_rx.dsp.compiling import cache, waiting
from bsn_rx.dsp.jit import inner, kernel

ROOT = Path(bsn_rx.__file__).parents[1]


def imported(path):
    """By Python's own parser, wherever in the file they stand."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (node.module, *(f"{node.module}.{name.name}" for name in node.names))
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_a_stamp_covers_all_that_a_kernel_imports_and_little_else():
    sources = [path for path in ROOT.glob("bsn_rx/**/*.py") if "\n@kernel" in path.read_text()]
    assert len(sources) > 10
    for source in sources:
        covered = cache.sources_of(source)
        files = {ROOT / f"{n.replace('.', '/')}.py" for path in covered for n in imported(path)}
        assert covered == {source, *filter(Path.is_file, files)}


def test_a_stamp_changes_with_a_helper_two_imports_away(tmp_path, monkeypatch):
    (tmp_path / "bsn_rx").mkdir()
    first, second, third, other = (tmp_path / f"bsn_rx/{name}.py" for name in "abcd")
    first.write_text("from bsn_rx import (\n    b,\n)\n")
    second.write_text("from bsn_rx.c import LIMIT\n")
    third.write_text("LIMIT = 1\n")
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    stamps = [cache.stamp(first)]
    for changed in other, third:
        changed.write_text("LIMIT = 2\n")
        cache._read.cache_clear()
        stamps.append(cache.stamp(first))
    assert stamps[0] == stamps[1] != stamps[2]


@pytest.mark.parametrize("mode", [0o700, 0o777], ids=["private", "open to others"])
def test_without_a_folder_of_numbas_only_a_private_one_is_used(mode, tmp_path, monkeypatch, caplog):
    caching = numba.core.caching
    only = [
        getattr(caching, name) for name in dir(caching) if name.endswith("ProvidedCacheLocator")
    ]
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", only)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "_private_folder", cache._private_folder.__wrapped__)
    folder = tmp_path / f"bsn-rx-cache-{os.getuid()}"
    folder.mkdir()
    folder.chmod(mode)
    assert kernel(lambda x: x + 1)(2) == 3
    assert bool(list(folder.rglob("*.nbc"))) == (mode == 0o700)
    assert ("NUMBA_CACHE_DIR" in caplog.text) == (mode != 0o700)


def test_a_long_compile_shows_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(waiting._progress, "_due_s", 0.0)

    def slow(x):
        pass

    numba.extending.overload(slow)(lambda x: time.sleep(0.5) or (lambda x: x))
    double = inner(lambda x: 2 * slow(x))
    with caplog.at_level(logging.INFO, "bsn_rx"):
        assert kernel(lambda x: double(x) + 1)(20) == 41
    assert "compiling the" in caplog.text


@pytest.mark.parametrize("as_command", [True, False])
def test_ctrl_c_does_not_wait_for_a_compile(as_command, tmp_path):
    """The compile here never ends, and hears no signal, like a long pass of LLVM's."""
    (tmp_path / "stuck.py").write_text(f"""
import ctypes, signal, numba
from bsn_rx.dsp.jit import kernel
from bsn_rx.model.interrupt import interrupted
handler = (lambda *_: interrupted.set()) if {as_command} else signal.default_int_handler
signal.signal(signal.SIGINT, handler)
def slow(x): pass
@numba.extending.overload(slow)
def _(x):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    print("compiling", flush=True)
    ctypes.CDLL(None).sleep(1000)
kernel(lambda x: slow(x))(1)
""")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "stuck.py"], **pipes) as run:
        try:
            assert run.stdout.readline() == "compiling\n"
            run.send_signal(signal.SIGINT)
            said = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert ("stopped while compiling" if as_command else "KeyboardInterrupt") in said
    assert run.returncode in (130, -signal.SIGINT)
