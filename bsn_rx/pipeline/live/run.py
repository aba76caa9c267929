"""A live run: some or all of a site's cores, its estimator, or both, in this process."""

import logging
import math
import socket
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bsn_rx.dsp.crew import processors
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.io.wire.keys import core_keys, estimator_keys
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.model import Core, Site
from bsn_rx.model.site.network import is_loopback, split_address
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.frontends import gnuradio_problem
from bsn_rx.pipeline.live.estimator import Estimating, LiveEstimator
from bsn_rx.radio.device import Device, Request
from bsn_rx.radio.open import open_device
from bsn_rx.radio.plan import Plan

if TYPE_CHECKING:
    from bsn_rx.pipeline.live.core import LiveCore

log = logging.getLogger(__name__)


def run_live(
    plan: Plan,
    cores: Sequence[Core],
    estimating: Estimating | None,
    stop: threading.Event,
    *,
    warm_up: Callable[[Site], None],
    seconds: float | None = None,
    keys: Path | None = None,
    record: Path | None = None,
    open_radio: Callable[[Request], Device] = open_device,
    tap: Callable[[Chunk], None] | None = None,
) -> None:
    """Until `stop` is set. A core that fails stops alone, and its error is raised at the end.

    `warm_up` compiles the kernels that the site needs, before any radio starts.
    `tap` is shown every received chunk, and must not wait.
    """
    if cores and (problem := gnuradio_problem()):
        raise BsnError(f"radios need GNU Radio, but {problem}: see `bsn doctor`")
    whole = estimating is not None and len(cores) == len(plan.site.cores)
    endpoint = f"inproc://bsn-{uuid.uuid4()}" if whole else f"tcp://{plan.site.network.estimator}"
    keys = None if whole else keys
    with ExitStack() as stack:
        estimator = None
        if estimating is not None:
            wire = _listen(plan, endpoint if whole else _bound_endpoint(plan), keys)
            stack.enter_context(closing(wire))
            # Each core on this host keeps a processor for its radio.
            threads = estimating.threads or max(1, processors() - len(cores))
            estimator = LiveEstimator(plan, wire, estimating, threads=threads)
            stack.enter_context(closing(estimator))
        own_keys = [core_keys(keys, core.id) if keys else None for core in cores]
        devices = [
            stack.enter_context(closing(_open_device(plan, core, open_radio))) for core in cores
        ]
        warm_up(plan.site)
        if record is not None:
            _start_recording(record, plan.site)
        live = []
        for core, device, its_keys in zip(cores, devices, own_keys, strict=True):
            from bsn_rx.pipeline.live.core import LiveCore  # the estimator alone needs no GNU Radio

            reopen = partial(open_radio, plan.request(core))
            connect = partial(CoreLink, endpoint, core.id, lossless=False, keys=its_keys)
            built = LiveCore(plan, core, device, reopen, connect, record, tap)
            live.append(stack.enter_context(closing(built)))
        if not plan.transmitters and plan.site.link.timing == "frames":
            log.warning(
                "no core sets `transmit_gain_db`, so nothing is transmitted: only listening"
            )
        _run(live, estimator, stop, seconds, others_remain=not whole and estimator is not None)
        if estimator is not None:
            # Cores elsewhere would never let the queue run dry.
            while whole and estimator.step():
                pass
            estimator.finish()
        _conclude(plan, live, estimator)


def _run(
    cores: list["LiveCore"],
    estimator: LiveEstimator | None,
    stop: threading.Event,
    seconds: float | None,
    others_remain: bool,
) -> None:
    def step() -> None:
        if estimator is None:
            time.sleep(0.05)
        else:
            estimator.step()

    deadline = time.monotonic() + (math.inf if seconds is None else seconds)

    def over() -> bool:
        return stop.is_set() or time.monotonic() >= deadline

    running = [] if stop.is_set() else cores
    try:
        for core in running:
            core.start(over)
        while (running or others_remain) and not over():
            step()
            ended = [core for core in running if not core.running]
            running = [core for core in running if core not in ended]
            if (running or others_remain) and not over():
                for core in ended:
                    log.error("core %d: %s; the rest carry on", core.id, core.error)
        while any(core.running for core in cores):
            step()
    finally:
        for core in cores:
            core.stop()


def _open_device(plan: Plan, core: Core, open_radio: Callable[[Request], Device]) -> Device:
    try:
        device = open_radio(plan.request(core))
    except BsnError as error:
        raise _of_core(core.id, error) from None
    for caution in device.cautions:
        log.warning("core %d: %s", core.id, caution)
    return device


def _of_core(core: int, error: BsnError) -> BsnError:
    return type(error)(f"core {core}: {error}")


def _start_recording(folder: Path, site: Site) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "site.toml").exists():
        (folder / "site.toml").write_text(dump_site(site), encoding="utf-8")


def _listen(plan: Plan, endpoint: str, keys: Path | None) -> EstimatorLink:
    wire = EstimatorLink(endpoint, plan.site, estimator_keys(keys, plan.site) if keys else None)
    if endpoint.startswith("tcp"):
        log.info("estimator: listening on %s%s", wire.endpoint, ", with keys" if keys else "")
    return wire


def _bound_endpoint(plan: Plan) -> str:
    """ZeroMQ connects to host names, but binds only to addresses."""
    network = plan.site.network
    host, port = split_address(network.listen or network.estimator)
    if ":" in host:
        return f"tcp://[{host}]:{port}"
    try:
        address = socket.gethostbyname(host)
    except OSError:
        raise InputError(f'`[network]` names the host "{host}", which is not known here') from None
    if is_loopback(address) and not is_loopback(host):
        log.warning(
            'here "%s" means %s, which other hosts cannot reach: set `listen` in `[network]`',
            *(host, address),
        )
    return f"tcp://{address}:{port}"


def _conclude(plan: Plan, cores: list["LiveCore"], estimator: LiveEstimator | None) -> None:
    for core in cores:
        frames = core.frames
        if core.reopenings:
            log.warning("core %d: times that its radio was reopened: %d", core.id, core.reopenings)
        if estimator is None:
            counts = "".join(f"; {cause}: {count}" for cause, count in core.losses.items())
            log.info(
                "core %d: stopped%s", core.id, f" after {frames} frames" * bool(frames) + counts
            )
        decoded = frames if estimator is None else estimator.session.readings
        if not decoded and core.last_samples is not None and core.error is None:
            from bsn_rx.pipeline.diagnosis.diagnose import diagnose_samples

            log.warning("core %d decoded nothing. In its last samples:", core.id)
            for sentence in diagnose_samples(core.last_samples, core.sample_rate_hz, plan.site):
                log.info("  %s", sentence)
    if estimator is not None and not cores and not estimator.session.frames:
        log.warning("no core reported a frame: start each with `bsn run SITE --core ID`")
    for core in cores:
        if isinstance(core.error, BsnError):
            raise _of_core(core.id, core.error)
        if core.error is not None:
            raise core.error
