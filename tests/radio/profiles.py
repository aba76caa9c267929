"""Runs each profile in hardware/radios/ through `bsn run` against its test device.

scripts/check-radios.sh starts it, inside a network namespace. A profile keeps its link, rate,
antennas and radio settings; it gains tags, the transmit gain that it suggests, and a jammer.
"""

import re
import socket
import sys
import tempfile
import threading
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np

from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.layout import paper_site
from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.load import parse_site
from bsn_rx.model.site.model import Site
from tests.radio.conftest import Process
from tests.radio.daq import Daq, calibrating
from tests.radio.ether import Ether, build_device

PROFILES = Path(__file__).parents[2] / "hardware/radios"
TAGS, READINGS, LEAST_DELIVERY = 4, 200, 0.9
KRAKEN_FRAME, CALIBRATES_EVERY = 1 << 16, 100
# While the readings are further behind the air than this, each step of the air waits a while.
MOST_BEHIND_S, WAIT_S = 0.5, 0.5


def bench_site(profile):
    text = re.sub(r"(?m)^# (transmit_gain_db.*)(?=[\s\S]*\[\[tags)", r"\1", profile.read_text())
    given = parse_site(text, profile.name)
    link, (core,) = given.link, given.cores
    site = paper_site(1, TAGS, seed=1, link=link).model_dump()
    site["cores"][0].update(core.model_dump(exclude={"position_m"}))
    radio, transmits = site["cores"][0]["radio"], core.radio.transmit_gain_db is not None
    radio["device"] = radio["device"].replace("type=", "type=soapy,driver=")
    site["simulation"] = {
        "sample_rate_hz": radio["sample_rate_hz"],
        "bits": 12 if transmits else 8,
        "random_payloads": True,
    }
    if transmits:
        # It lowers the SINR of one subchannel without silencing it.
        jammed_hz = link.subcarriers[site["tags"][0]["subchannel"]] / link.symbol_s
        jammer = {"bandwidth_hz": 1500, "diffuse": True, "power_dbm": -40}
        offset_hz = core.radio.baseband_offset_hz
        site["simulation"]["interferers"] = [jammer | {"frequency_hz": jammed_hz + offset_hz}]
    else:
        site["simulation"]["cfo_hz"] = core.radio.baseband_offset_hz + 700
        # With the generator beside it, an 8-bit converter would have no room left for the tags.
        site["simulation"]["leakage_db"] = -60
        for tag in site["tags"]:
            tag["interval_s"] = 0.08
    # When the air waits for a busy machine, the transmit buffers fill to the top.
    return Site.model_validate(
        site | {"network": {"delay_s": 0.6}, "control": {"measure_frames": 8}}
    )


def start_kraken(site, stack, wait):
    air, radio = LiveAir(site), site.cores[0].radio
    blocks = (air.push([np.zeros((KRAKEN_FRAME, 0))])[0] for _ in iter(wait, None))
    tuning = {"rate_hz": radio.sample_rate_hz, "gain_db": radio.receive_gain_db}
    tuning["centre_hz"] = site.link.carrier_hz + radio.lo_offset_hz
    frames = calibrating(blocks, CALIBRATES_EVERY, **tuning)
    daq = stack.enter_context(closing(Daq(frames, KRAKEN_FRAME / radio.sample_rate_hz)))
    return air, dump_site(site).replace(radio.device, daq.address)


def places_among(sent, readings):
    """Where each reading stands among the packets sent."""
    order = {(packet.tag, packet.seq, packet.payload.hex()): n for n, packet in enumerate(sent)}
    places = [order.get((each["tag"], each["seq"], each["payload"])) for each in readings]
    assert None not in places and len(set(places)) == len(places), "a wrong or repeated reading"
    return places


def follow(run, air, keeping_up, condition):
    """Wait for `condition`, holding the air back whenever the run lags."""
    site = air.site
    most = MOST_BEHIND_S * sum(1 / (site.interval_s(tag) or site.link.slot_s) for tag in site.tags)

    def step():
        latest = run.readings[-1:]
        behind = any(len(air.sent) - place > most for place in places_among(air.sent, latest))
        keeping_up.clear() if behind else keeping_up.set()
        return condition()

    run.until(step)


def check(profile, folder, environment):
    """What to print. Raises AssertionError if the profile does not work."""
    site, path = bench_site(profile), folder / profile.name
    radio, jammed = site.cores[0].radio, site.tags[0].subchannel
    warm_up(site)
    keeping_up = threading.Event()
    wait = partial(keeping_up.wait, WAIT_S)
    with ExitStack() as stack:
        if radio.driver == "kraken":
            air, text = start_kraken(site, stack, wait)
        else:
            socket_path, text = folder / f"{profile.stem}.air", dump_site(site)
            air = stack.enter_context(closing(Ether(site, socket_path, patience=wait))).air
            driver = re.search(r"driver=(\w+)", radio.device)[1]
            environment = environment | {"BSN_TEST_DRIVER": driver, "BSN_TEST_AIR": socket_path}
        path.write_text(text)
        run = stack.enter_context(closing(Process([path], path, environment)))
        loop = "receive-only"
        if radio.transmit_gain_db is not None:
            follow(run, air, keeping_up, lambda: "confirmed" in run.log)
            loop = "loop closed: the tags left the jammed subchannel"
        earlier = len(run.readings)
        follow(run, air, keeping_up, lambda: len(run.readings) >= earlier + READINGS)
        keeping_up.set()
        subchannels = [place[1] for place in dict(air.placements).values()]
        run.end()
    assert radio.transmit_gain_db is None or jammed not in subchannels, f"a tag stayed\n{run.log}"
    assert "opening it again" not in run.log or "not ready by" in run.log, run.log
    places = places_among(air.sent, run.readings)[earlier:]
    share = len(places) / (max(places) - min(places) + 1)
    assert share >= LEAST_DELIVERY, f"delivery {share:.1%}\n{run.log}"
    return f"delivery {share:6.1%} ({len(places)} readings), {loop}"


def main(names):
    if [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))]:
        sys.exit("UHD would search this network: run scripts/check-radios.sh")
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        environment = build_device(Path(folder))
        for profile in [PROFILES / f"{name}.toml" for name in names] or sorted(
            PROFILES.glob("*.toml")
        ):
            try:
                result = check(profile, Path(folder), environment)
            except AssertionError as error:
                failed, result = True, f"FAILED: {error}"
            print(f"{profile.name:<14} {result}", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main(sys.argv[1:])
