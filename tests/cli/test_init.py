import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest

from bsn_rx.cli.init import init
from bsn_rx.lab.bundle import ROOT
from bsn_rx.lab.links import LinkWishes
from bsn_rx.lab.template import site_template
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.load import load_site, parse_site


@pytest.mark.parametrize(("cores", "tags"), [(1, 0), (1, 1), (3, 2), (3, 10), (7, 140), (1, 300)])
def test_the_template_is_a_valid_site_without_harmonic_collisions(cores, tags):
    site = parse_site(site_template(cores, tags, antennas=2), "site.toml")
    assert [core.antennas for core in site.cores] == [2] * cores
    assert [tag.id for tag in site.tags] == list(range(1, tags + 1))
    loads = Counter(tag.core for tag in site.tags)
    assert all(abs(loads[core.id] - tags / cores) < 1 for core in site.cores)
    assert max(site.link.subcarriers) < 3 * min(site.link.subcarriers)


@pytest.mark.parametrize(("cores", "tags"), [(10**9, 1), (1, 10**9), (1, 513)])
def test_an_oversized_site_is_refused(cores, tags):
    with pytest.raises(InputError, match="at most"):
        site_template(cores, tags, antennas=4)


def site_for(tags=20, cores=1, **wishes):
    return parse_site(site_template(cores, tags, 2, LinkWishes(**wishes)), "site.toml")


@pytest.mark.parametrize(
    ("clock_ppm", "subchannels"), [(51, 8), (10_000, 8), (20_000, 8), (50_000, 6), (100_000, 4)]
)
def test_subcarriers_and_harmonics_keep_clear_at_the_ends_of_the_tolerance(clock_ppm, subchannels):
    link = site_for(clock_ppm=clock_ppm).link
    assert (link.clock_ppm, link.timing, link.subchannels) == (clock_ppm, "frames", subchannels)
    fast, slow = 1 + clock_ppm / 1e6, 1 - clock_ppm / 1e6
    for low, high in pairwise([*link.subcarriers, 3 * link.subcarriers[0]]):
        assert high * slow - low * fast > 1.999
    link.check_rate(1.1e6)


@pytest.mark.parametrize("wishes", [{"timing": "free"}, {"interval_s": 30}])
def test_tags_that_sleep_share_places_evenly(wishes):
    site = site_for(tags=1001, cores=2, clock_ppm=10_000, **wishes)
    assert site.link.interval_s == wishes.get("interval_s", 1)
    assert Counter(tag.core for tag in site.tags) == {1: 501, 2: 500}
    loads = Counter((tag.core, tag.training, tag.subchannel) for tag in site.tags)
    assert len(loads) == 2 * 64 and set(loads.values()) == {7, 8}


def test_a_gen2_bench_has_a_symbol_of_half_a_bit():
    site = site_for(None, packet="gen2-miller4", gen2_link_hz=250e3)
    assert (site.link.symbol_s, site.link.subcarriers) == (8e-6, (2,))
    assert len(site.tags) == 1 and not site.payload


@pytest.mark.parametrize(
    ("wishes", "advice"),
    [
        ({"clock_ppm": 100_000, "subchannels": 8}, "±10% leave room for 4 subchannels, not 8"),
        ({"clock_ppm": 100_000, "tags": 33}, "at most 32 tags a cell, not 33.*--interval"),
        ({"clock_ppm": 100_001}, "clock_ppm.*100000"),
        ({"clock_ppm": float("nan")}, "clock_ppm"),
        ({"interval_s": 0}, "interval_s"),
        ({"interval_s": 0.001}, "--interval 0.012 or more"),
        ({"avr": True, "interval_s": 0.05}, "--interval 0.09 or more"),
        ({"avr": True, "timing": "frames"}, "no receiver"),
        ({"avr": True, "subchannels": 8}, "room for 7"),
        ({"gen2_link_hz": 40e3}, "--packet"),
        ({"packet": "gen2-miller2", "tags": 5}, "--tags"),
        ({"packet": "gen2-miller2", "tags": 1, "timing": "frames"}, "--timing"),
        ({"packet": "gen2-miller2", "tags": 1, "gen2_link_hz": 0}, "40 to 640"),
    ],
)
def test_wishes_that_cannot_be_met_are_named(wishes, advice):
    with pytest.raises(InputError, match=advice):
        site_for(**wishes)


def test_every_site_file_of_the_package_can_be_copied(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for source in [*ROOT.glob("hardware/radios/*.toml"), ROOT / "docs/demo.toml"]:
        init(copy=source.stem)
        assert (tmp_path / source.name).read_bytes() == source.read_bytes()


def test_copied_folders_hold_what_their_files_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "flowgraphs", "pico", "arduino":
        init(copy=name)
    graphs = "".join(path.read_text() for path in tmp_path.glob("flowgraphs/*.grc"))
    named = set(re.findall(r"value: (\S+\.toml)", graphs)) - {"iq/site.toml"}
    assert named and all((tmp_path / "flowgraphs" / name).is_file() for name in named)
    assert (tmp_path / "pico/main.py").is_file()
    assert (tmp_path / "BsnTag/examples/Sensor/bsn_config.h").is_file()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"copy": "b200"}, "choose from b210.*flowgraphs"),
        ({"copy": "demo", "cores": 2}, "leave out the other flags"),
        ({"copy": "avr", "file": Path("-")}, "name a new folder"),
        ({"copy": "avr", "file": Path(".")}, "exists already"),
    ],
)
def test_a_copy_that_cannot_be_made_leaves_nothing(arguments, advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=advice):
        init(**arguments)
    assert not list(tmp_path.iterdir())


def test_init_writes_a_site_that_simulates_and_never_overwrites(bsn, tmp_path):
    bsn("init", "--cores", 2, "--tags", 5, cwd=tmp_path)
    assert "exists" in bsn("init", cwd=tmp_path, status=2).stderr
    assert len(load_site(tmp_path / "site.toml").tags) == 5
    assert "temperature" in bsn("simulate", "site.toml", "--frames", 3, cwd=tmp_path).stdout
