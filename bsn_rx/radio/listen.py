"""A short stretch of one core's samples with its carrier off, and another with it on."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from bsn_rx.model.site.model import Core, Site
from bsn_rx.model.streams import Chunk
from bsn_rx.radio.device import Device, RadioLost, Request
from bsn_rx.radio.plan import plan_site
from bsn_rx.radio.streams import FIRST_TRIES, Streams

_LEAST_S, _LEAST_SLOTS = 0.2, 5
_POLL_S, _PATIENCE_S = 0.05, 60.0


@dataclass(frozen=True)
class Heard:
    """Samples are [n, antennas]."""

    sample_rate_hz: float
    cautions: list[str]
    dark: np.ndarray | None  # None unless the core both transmits and receives
    lit: np.ndarray | None  # None for a core that only transmits, which is never lit


def listen(site: Site, core: Core, open_radio: Callable[[Request], Device]) -> Heard:
    """Starts the core as `bsn run` would if it were alone, and leaves it dark."""
    alone = site.model_copy(update={"cores": (core,)})
    for failures in range(FIRST_TRIES - 1):
        try:
            return _listen_once(alone, open_radio, failures)
        except RadioLost:
            continue
    return _listen_once(alone, open_radio, FIRST_TRIES - 1)


def _listen_once(site: Site, open_radio: Callable[[Request], Device], failures: int) -> Heard:
    plan, (core,) = plan_site(site), site.cores
    device, chunks = open_radio(plan.request(core)), list[Chunk]()
    rate_hz = device.sample_rate_hz
    wanted = round(max(_LEAST_S, _LEAST_SLOTS * site.link.slot_s) * rate_hz)

    def take(after_s: float) -> np.ndarray:
        chunks.clear()
        deadline = time.monotonic() + _PATIENCE_S + after_s + wanted / rate_hz
        while sum(len(chunk.samples) for chunk in list(chunks)) < wanted + after_s * rate_hz:
            time.sleep(_POLL_S)
            streams.check()
            if time.monotonic() > deadline:
                raise RadioLost("the radio answers, but gives too few samples: see its own log")
        return np.concatenate([chunk.samples for chunk in list(chunks)])[-wanted:]

    dark = lit = None
    with ExitStack() as stack:
        stack.callback(device.close)
        streams = Streams(plan, core, device, [chunks.append], None, lambda: False)
        stack.callback(streams.close)
        stack.callback(streams.go_dark)
        streams.start(failures)
        if core.antennas:
            lit = take(_LEAST_S)
        if core.antennas and plan.transmitters:
            streams.light()
            dark, lit = lit, take(plan.lead_slots * site.link.slot_s)
    return Heard(rate_hz, device.cautions, dark, lit)
