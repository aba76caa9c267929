import os
import subprocess
import sys

import pytest

from bsn_rx.cli.checks.site import judge_load
from bsn_rx.lab.rehearsal import Load
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.model.site.dump import dump_site
from tests.radio.conftest import bench, soapy_environment  # noqa: F401
from tests.radio.test_run import await_darkness


def test_a_site_is_checked_down_to_its_radios_and_keys(bench, bsn):  # noqa: F811
    cores = [{}, {"radio": {"sample_rate_hz": 40_300}}, {"radio": {"device": ",driver=lime"}}]
    bench.build(cores, network={"keys": "keys"})
    report = bsn("doctor", bench.file, "--radio", 1, "--radio", 2, status=1, env=bench.environment)
    for words in (
        "ok    GNU Radio: 3.",
        "ok    gr-soapy: drivers: bsntest",
        "fix: `sudo apt-get install soapysdr-module-lms7`",
        "ok    radio of core 1",
        "FAIL  radio of core 2: the radio answered `sample_rate_hz` = 40300 with 40000",
        "ok    core 1, leakage: -",
        "ok    core 1, sync gaps: ",
        "ok    core 1, range: about",
        "1, 2, 3, steered",
        "fix: run `bsn keys SITE`",
        "speed: front ends take",
    ):
        assert words in report.stdout
    assert sorted(bench.ether.openings) == [(1, 0, 2), (1, 1, 1)]
    await_darkness(bench)


WITHOUT_GNU_RADIO = """
import sys
sys.modules["gnuradio"] = None
try:
    import bsn_rx.blocks
except ImportError as error:
    print(error)
from bsn_rx.cli.main import main
main()
"""


@pytest.mark.parametrize("radio, status", [("", 0), ('[cores.radio]\ndriver = "uhd"', 1)])
def test_only_a_site_with_radios_needs_gnu_radio(tmp_path, radio, status):
    site = tmp_path / "site.toml"
    site.write_text(f"{dump_site(paper_site(1, 0))}\n{radio}")
    command = [sys.executable, "-c", WITHOUT_GNU_RADIO, "doctor", site]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    assert f"{'FAIL' if status else 'note'}  GNU Radio: not installed" in done.stdout
    assert "bsn_rx.blocks cannot be used, as GNU Radio is not installed" in done.stdout


def test_a_numpy_that_gnu_radio_was_not_built_for_is_named_with_its_fix(bsn, tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/__init__.py").touch()
    (tmp_path / "gnuradio/gr.py").write_text("raise ImportError('_ARRAY_API not found')")
    (tmp_path / "numpy-9.1.dist-info").mkdir()
    (tmp_path / "numpy-9.1.dist-info/METADATA").write_text("Name: numpy\nVersion: 9.1\n")
    report = bsn("doctor", status=1, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout
    assert "FAIL  numpy" in report and 'pip install "numpy==9.*"' in report


@pytest.mark.parametrize(
    "load, level, words",
    [
        (Load(0.2, 0.1), "ok", ""),
        (Load(0.7, 0.4), "note", "--core"),
        (Load(0.1, 1.2), "FAIL", "symbol_s"),
        (Load(6.0, 0.1), "FAIL", "sample_rate_hz"),
    ],
)
def test_the_fix_for_a_slow_machine_depends_on_what_is_slow(load, level, words):
    finding = judge_load(load, 3, "speed")
    assert finding.level == level and words in finding.fix
