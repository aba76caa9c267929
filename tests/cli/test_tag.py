"""`bsn tag`. What the firmware makes of its output is in `make check-tag`."""

import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bsn_rx.cli.tag import tag
from bsn_rx.lab.bundle import ROOT
from bsn_rx.lab.links import LinkWishes
from bsn_rx.lab.template import site_template
from bsn_rx.model.errors import InputError


@pytest.fixture(autouse=True)
def sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("avr.toml").write_text(site_template(1, 8, 1, LinkWishes(avr=True)))
    Path("pico.toml").write_text(site_template(1, 8, 1))


def run(command):
    done = CliRunner().invoke(tag, command.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def fields(header):
    return {name: int(value) for name, value in re.findall(r"\.(\w+) = (-?\d+),", header)}


def change(site, **keys):
    text = Path(site).read_text()
    for key, value in keys.items():
        line = "" if value is None else f"{key} = {value}"
        text = re.sub(rf"(?m)^{key} = .*", line, text)
    Path(site).write_text(text)


@pytest.mark.parametrize("mhz", [8, 16])
def test_the_headers_counts_give_the_sites_times(mhz):
    for tag_id, cycles_per_symbol in enumerate((16, 20, 24, 30, 36, 40, 45, 16), 1):
        got = fields(run(f"config avr.toml {tag_id} --mhz {mhz}"))
        symbol = got["symbol_ticks"] * got["cycles_per_tick"]
        assert got["id"] == tag_id and got["symbol_ticks"] <= 256
        assert symbol == 180 * mhz == 2 * got["half_period_cycles"] * cycles_per_symbol
        assert got["mean_sleep_steps"] * 0.016 + 96 * 180e-6 == pytest.approx(10, abs=0.008)


def test_the_arduino_example_is_the_first_tag_of_the_usual_site():
    example = ROOT / "hardware/avr/BsnTag/examples/Sensor/bsn_config.h"
    assert example.read_text() == run("config avr.toml 1 --mhz 16")


@pytest.mark.parametrize("mhz", [1, 8, 16])
@pytest.mark.parametrize("symbol_s", [1e-6, 1e-4, 1.234e-3, 0.5])
def test_a_refused_link_comes_with_one_that_is_accepted(symbol_s, mhz):
    change("avr.toml", symbol_s=symbol_s, subchannel=0, interval_s=100)
    with pytest.raises(InputError, match="cannot make this link") as refused:
        run(f"config avr.toml 1 --mhz {mhz}")
    change("avr.toml", **dict(re.findall(r"`(\w+) = ([^`]+)`", str(refused.value))))
    assert fields(run(f"config avr.toml 1 --mhz {mhz}"))["half_period_cycles"] >= 2


def test_an_allocation_moves_the_tag_and_its_trim_stays_with_it(caplog):
    Path("plan.csv").write_text("Subchannel;Tag\n0;2\n6.0;1.0\n")
    run("config avr.toml 1 --output tag.h --trim -7")
    run("config avr.toml 1 --output tag.h --allocation plan.csv")
    got = fields(Path("tag.h").read_text())
    assert (got["trim"], got["half_period_cycles"]) == (-7, 1440 // 90)
    assert "`subchannel = 6` in the site file" in caplog.text
    run("config avr.toml 2 --output tag.h")
    assert fields(Path("tag.h").read_text())["trim"] == 0


def test_a_picos_file_keeps_what_belongs_to_its_board():
    old = (ROOT / "hardware/tag/config.py").read_text().replace("PIN = 14", "PIN = 2")
    old = re.sub("STRETCH.*", "", old).replace("(8, 10,", "(\n  8, 10,")
    Path("config.py").write_text(old)
    Path("pico.toml").write_text(site_template(1, 8, 1, LinkWishes(clock_ppm=10_000)))
    change("pico.toml", subchannel=5)
    run("config pico.toml 3 --output config.py")
    got = {}
    exec(Path("config.py").read_text(), got)
    assert (got["TAG_ID"], got["TRAINING"], got["SUBCHANNEL"], got["ENVELOPE_PIN"]) == (3, 2, 5, 2)
    assert (got["SUBCARRIERS"], got["STRETCH_SYMBOLS"]) == (tuple(range(12, 34, 3)), 1)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("--clock-ppm 41000", "4.10% fast.*--trim -8"),
        ("--clock-ppm -900 --trim 4", "keep --trim 4"),
    ],
)
def test_a_trim_works_against_the_error(arguments, advice):
    assert re.search(advice, run(f"trim avr.toml 1 {arguments}"))


@pytest.mark.parametrize(
    ("command", "changes", "advice"),
    [
        ("config avr.toml 9", {}, "no tag 9"),
        ("config avr.toml 1", {"subchannel": None}, "no `subchannel`"),
        ("config avr.toml 1", {"interval_s": None}, "`interval_s` from 0.09"),
        ("config avr.toml 1", {"interval_s": 0.05}, "`interval_s` from 0.09"),
        ("config avr.toml 1 --mhz 125", {}, "20 MHz at most"),
        ("config avr.toml 1 --kind pico", {}, "answers every frame"),
        ("config avr.toml 1 --output pico.toml", {}, "name another file"),
        ("config avr.toml 1 --output no/tag.h", {}, "cannot write"),
        ("config avr.toml 1 --allocation pico.toml", {}, "no allocation"),
        ("config avr.toml 1 --allocation plan.csv", {}, "line 2.*only 0 to 6"),
        ("config avr.toml 2 --allocation plan.csv", {}, "one row for tag 2"),
        ("config pico.toml 1 --kind avr", {}, "bsn init --avr"),
        ("config pico.toml 1 --output pico.toml", {}, "name another file"),
        ("config pico.toml 1 --trim 1", {}, "crystal"),
        ("config pico.toml 1", {"symbol_s": 5e-5}, "from 12000.*`symbol_s = 0.0001`"),
        ("config pico.toml 1", {"payload_bytes": 30}, "lower PAYLOAD_BYTES"),
        ("trim avr.toml 1", {}, "either a recording"),
        ("trim avr.toml 1 --clock-ppm nan", {}, "check --clock-ppm"),
        ("trim avr.toml 1 --clock-ppm 90000 --trim -60", {}, "out of range"),
        ("trim pico.toml 1 --clock-ppm 9000", {}, "only AVR tags"),
    ],
)
def test_mistakes_are_named_and_no_file_is_touched(command, changes, advice):
    change(command.split()[1], **changes)
    Path("plan.csv").write_text("tag,subchannel\n1,7\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match=advice):
        run(command)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
