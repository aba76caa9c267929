"""Radio and network tables, the shipped profiles, and mistakes on the command line."""

from pathlib import Path

import pytest
from pydantic import ValidationError

from bsn_rx.lab.sim.layout import DEFAULT_LINK
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.load import load_site, parse_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.network import Network
from bsn_rx.model.site.radio import Radio
from bsn_rx.radio.plan import plan_site

PROFILES = Path(__file__).parents[2] / "hardware/radios"
NAMES = "b210", "x310", "n310", "bladerf2", "limesdr", "pluto", "rtlsdr"
LIT = {"driver": "uhd", "transmit_gain_db": 10}
SHARED = LIT | {"clock_source": "external", "time_source": "external"}
SOAPY = LIT | {"driver": "soapy", "device": "driver=lime"}


def planned(*cores, **link):
    tables = [{"id": n, "antennas": 2, **core} for n, core in enumerate(cores, 1)]
    return plan_site(Site(link=DEFAULT_LINK.model_copy(update=link), cores=tables))


@pytest.mark.parametrize("name", NAMES)
def test_a_profile_is_silent_until_its_gain_is_set(name):
    path = PROFILES / f"{name}.toml"
    assert plan_site(load_site(path)).transmitters == ()
    head, marker, lamp = path.read_text().partition("# [[cores]]")
    text = head.replace("# transmit_gain", "transmit_gain") + (marker + lamp).replace("# ", "")
    assert len(plan_site(parse_site(text, name)).transmitters) == 1


def test_cores_steer_unless_all_transmitters_share_a_reference():
    listener = {"radio": {"driver": "uhd"}}
    assert not planned({"radio": LIT}, listener).steered
    assert not planned({"radio": SHARED}, {"radio": SHARED}, listener).steered
    assert planned({"radio": SHARED}, {"radio": LIT | {"clock_source": "external"}}).steered
    assert planned({"radio": SHARED}, {"radio": SHARED | SOAPY}).steered
    assert planned({"radio": LIT}, {"radio": LIT, "antennas": 0}).transmitters == (2, 1)


def test_plain_carriers_are_not_steered_and_so_need_one_frequency_reference():
    locked = {"radio": SOAPY | {"clock_source": "external"}}
    plan = planned(locked, locked, timing="free")
    assert plan.transmitters == (1, 2) and not plan.steered and not plan.keyed
    assert planned({"radio": LIT}, clock_ppm=10_000).keyed
    with pytest.raises(InputError, match=r"core 2 runs on its own clock.*`clock_source`"):
        planned(locked, {"radio": LIT}, timing="free")


@pytest.mark.parametrize(
    "cores, words",
    [
        ([{}], "core 1 has no radio"),
        ([{"radio": LIT | {"sample_rate_hz": 1e5}}], "core 1: the sample rate"),
        ([{"radio": LIT, "transmit_antennas": 0}], "remove one"),
        ([{"radio": LIT}, {"radio": {"driver": "uhd"}, "antennas": 0}], "needs `transmit_gain_db`"),
        ([{"radio": LIT}] + [{"radio": LIT, "antennas": 0}] * 2, "cannot hear each other"),
        ([{"radio": SOAPY | {"lo_offset_hz": 4e4, "sample_rate_hz": 5e5}}], "out of the sampled"),
    ],
)
def test_a_site_that_cannot_work_is_refused(cores, words):
    with pytest.raises(InputError, match=words):
        planned(*cores)


@pytest.mark.parametrize(
    "table, words",
    [
        ({"driver": "soapy"}, "name a SoapySDR driver"),
        ({"driver": "kraken"}, "the DAQ's address"),
        ({"driver": "kraken", "device": "127.0.0.1:5000", "transmit_gain_db": 0}, "has no `trans"),
        ({"driver": "kraken", "device": "127.0.0.1:5000", "lo_offset_hz": 2e6}, "within ±40000"),
    ],
)
def test_a_radios_table_must_fit_its_driver(table, words):
    with pytest.raises(ValidationError, match=words):
        Radio(**table)


@pytest.mark.parametrize("antennas, channels", [(1, 1), (2, 2)])
def test_an_idle_channel_is_not_opened_beside_one_receive_antenna(antennas, channels):
    plan = planned({"radio": LIT | {"idle_transmit_channels": 1}, "antennas": antennas})
    assert plan.request(plan.site.cores[0]).transmit_channels == channels


@pytest.mark.parametrize("key", ["estimator", "listen"])
@pytest.mark.parametrize(
    "address", ["192.0.2.1:5760", "0.0.0.0:5760", "reader.example:1", "[::]:1"]
)
def test_leaving_loopback_takes_keys(key, address):
    with pytest.raises(ValidationError, match="bsn keys"):
        Network(**{key: address})
    Network(**{key: address}, keys="keys")


@pytest.mark.parametrize("address", ["localhost", "tcp://localhost:1", "localhost:99999", ":1"])
def test_an_address_is_a_host_and_a_port(address):
    with pytest.raises(ValidationError, match="a host and a port"):
        Network(estimator=address)


def test_mistakes_on_the_command_line_touch_nothing(bench, bsn, tmp_path):
    bench.build()
    kept = tmp_path / "core1.sigmf-data"
    kept.write_text("precious")
    for arguments, words in [
        (("run", "--core", 1, "--readings", tmp_path / "r"), "--estimator"),
        (("run", "--record", tmp_path), "would overwrite"),
        (("keys",), 'keys = "keys"'),
    ]:
        assert words in bsn(*arguments, bench.file, status=2, env=bench.environment).stderr
    assert kept.read_text() == "precious" and not bench.ether.openings
