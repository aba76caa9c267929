"""Whether a site can run here: its radio tables, its keys, its radios and the processor."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bsn_rx.cli.checks.finding import Finding
from bsn_rx.io.wire.keys import core_keys, estimator_keys
from bsn_rx.lab.rehearsal import Load, rehearse
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.site.model import Core, Site
from bsn_rx.radio.open import open_device
from bsn_rx.radio.plan import plan_site

# The rest is for GNU Radio, the driver, the transmitter and the outputs, which are not timed here.
_COMFORTABLE_LOAD, _MOST_LOAD = 0.5, 0.8
_TIMED_FRAMES = 24


def check_roles(site: Site) -> Iterator[Finding]:
    if not any(core.radio for core in site.cores):
        fix = "for `bsn run`, copy a `[cores.radio]` table from hardware/radios/"
        yield Finding("note", "site", "has no radios, so it is for replay and simulate", fix)
        return
    try:
        plan = plan_site(site)
    except InputError as error:
        yield _failure("site", error)
        return
    if not plan.transmitters and site.link.timing == "free":
        yield Finding("ok", "site", "no core transmits, so a generator must light the tags")
        return
    if not plan.transmitters:
        yield Finding("note", "site", "no core transmits", "set `transmit_gain_db` to light tags")
        return
    fact = f"transmitting cores: {', '.join(map(str, plan.transmitters))}"
    if len(plan.transmitters) > 1:
        fact += ", steered onto one another" if plan.steered else ", on a shared reference"
    yield Finding("ok", "site", fact)


def check_keys(site: Site, site_file: Path) -> Iterator[Finding]:
    if (folder := site.network.keys_folder(site_file)) is None:
        return
    roles, errors = [], []
    for core in (None, *site.cores):
        try:
            core_keys(folder, core.id) if core else estimator_keys(folder, site)
        except InputError as error:
            errors.append(error)
        else:
            roles.append(f"core {core.id}" if core else "the estimator")
    if roles:
        yield Finding("ok", "keys", f"this host can run {', '.join(roles)}")
    else:
        yield _failure("keys", errors[0])


def check_radio(site: Site, core: Core) -> Iterator[Finding]:
    """Starts the radio, lights its carrier for a moment if it has one, and judges what it hears."""
    from bsn_rx.cli.checks.bench import judge_bench
    from bsn_rx.radio.listen import listen  # needs GNU Radio

    subject = f"radio of core {core.id}"
    try:
        heard = listen(site, core, open_device)
    except BsnError as error:
        yield _failure(subject, error)
        return
    yield Finding("ok", subject, f"took every setting, at {heard.sample_rate_hz:.10g} Hz")
    yield from (replace(_failure(subject, caution), level="note") for caution in heard.cautions)
    if heard.lit is not None:
        yield from judge_bench(site, core, heard.sample_rate_hz, heard.lit, heard.dark)


def check_speed(site: Site, subject: str) -> Finding:
    rates_hz = [core.radio.sample_rate_hz for core in site.receivers if core.radio]
    try:
        load = rehearse(site, max(rates_hz, default=site.simulation.sample_rate_hz), _TIMED_FRAMES)
    except InputError as error:
        return _failure(subject, error)
    return judge_load(load, len(site.receivers), subject)


def judge_load(load: Load, cores: int, subject: str) -> Finding:
    total, each = load.front_ends + load.estimator, load.front_ends / cores
    fact = (
        f"front ends take {load.front_ends:.0%} of a processor, the estimator {load.estimator:.0%}"
    )
    if total < _COMFORTABLE_LOAD:
        return Finding("ok", subject, fact)
    if load.estimator > _COMFORTABLE_LOAD:
        fix = "lengthen `symbol_s`, or give the estimator a faster machine or fewer cores"
    elif each > _COMFORTABLE_LOAD:
        fix = "lower `sample_rate_hz`, or use fewer antennas"
    else:
        fix = "run the parts as separate processes, with `--core ID` and `--estimator`"
    return Finding("FAIL" if max(each, load.estimator) > _MOST_LOAD else "note", subject, fact, fix)


def _failure(subject: str, error: Exception | str) -> Finding:
    """Our errors read "cause: fix"."""
    cause, colon, fix = str(error).rpartition(": ")
    return Finding("FAIL", subject, cause, fix) if colon else Finding("FAIL", subject, fix)
