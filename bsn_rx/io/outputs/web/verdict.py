"""Says whether the run is working, and if not, only what its measurements bear out."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bsn_rx.io.outputs.history.timeline import FEWEST_PACKETS, Timeline
from bsn_rx.io.outputs.tally import Totals
from bsn_rx.io.outputs.text import counted, percent
from bsn_rx.io.outputs.web.run import PATIENCE_S, Run

State = Literal["working", "waiting", "degraded", "failing"]

CLIPPING = 0.001
GOOD_DELIVERY = 0.95
# A core that stops may have sent this many after its last frame.
_SPECTRA_IN_FLIGHT = 5
# Averaged noise has no bin this far above its median.
_CARRIER_DB = 15
# Chance makes a silence this many times the mean once in 20,000.
_LONG_SILENCE = 10
_LISTED = 8


@dataclass(frozen=True)
class Verdict:
    state: State
    headline: str
    findings: list[str]


def judge(run: Run, totals: Totals) -> Verdict:
    patience_s = run.patience_s
    idle_s = 0.0 if run.summary else time.monotonic() - run.active_at
    if not run.spectra_since_frame and not run.summary:
        why = (
            "No core has reported yet. A first run compiles for about a minute. After that, "
            "check the radio, and that any cores on other hosts are running."
        )
        return Verdict("waiting", "Waiting for samples", [why] * (idle_s > patience_s))
    if idle_s > patience_s:
        return Verdict(
            "failing", "Stalled", [f"Nothing has reached the decoder for {idle_s:.0f} s."]
        )

    timeline = run.timeline()
    faults = [*_core_faults(run, totals), *_clipping(totals)]
    noisy = list(_interference(timeline, totals))
    notes = [sentence for sentence, _ in noisy]
    silent_s = float(totals.silent_s.min(initial=run.time_s - run.start_s))
    usual_s = _usual_gap_s(totals)
    if totals.frames and silent_s > max(patience_s, _LONG_SILENCE * usual_s):
        return Verdict("failing", "Nothing is decoding", [*faults, _no_packets(silent_s), *notes])
    if all(run.misses_frames(core.id) for core in run.site.receivers):
        return Verdict("failing", "Nothing is decoding", faults)
    if not totals.readings:
        if faults or run.summary:
            return Verdict("failing", "Nothing is decoding", faults + notes)
        doubts = [_no_packets(silent_s)] if silent_s > patience_s and usual_s == np.inf else []
        return Verdict("waiting", "Listening for the first packet", doubts + notes)

    faults += _losses(run, totals, timeline)
    if faults or any(harms for _, harms in noisy):
        return Verdict("degraded", "Working, with faults", faults + notes)
    return Verdict("working", "Working", notes)


def _core_faults(run: Run, totals: Totals) -> Iterator[str]:
    faulty: dict[str, list[int]] = {}
    for core in run.site.receivers:
        if fault := _core_fault(run, core.id, totals):
            faulty.setdefault(fault, []).append(core.id)
    for fault, cores in faulty.items():
        yield f"{_some('Core', cores)}: {fault}"


def _core_fault(run: Run, core: int, totals: Totals) -> str | None:
    missing = run.misses_frames(core)
    # A short recording without frames also gives few spectra.
    too_short = run.summary is not None and core not in totals.health
    if missing and run.spectra_since_frame.get(core, 0) <= _SPECTRA_IN_FLIGHT and not too_short:
        return "nothing is arriving. If it is a radio, check it, its process and the network."
    waterfall = run.waterfall(core) if missing or not totals.readings else None
    if not waterfall:
        return "no frames have arrived." if missing else None
    now_db = waterfall.power_db[-1]
    if now_db.max() < np.median(now_db) + _CARRIER_DB:
        return (
            "no carrier stands out of the noise. Check that the transmitter is on, that the radio "
            "is tuned to it, and that the radio's DC correction is off."
        )
    if missing and run.site.link.timing == "frames":
        return (
            "a signal is there, but no frames are found in it. Check that the transmitter is on "
            'and keys its sync gaps, and check `symbol_s`. A plain carrier needs `timing = "free"`.'
        )
    return "a signal is there, but none of it reaches the decoder." if missing else None


def _clipping(totals: Totals) -> Iterator[str]:
    if cores := [core for core, now in totals.health.items() if now.clipped_fraction >= CLIPPING]:
        yield (
            f"{_some('Core', cores)}: the samples clip, which wipes out weak tags. Lower the "
            "receive gain, or move the transmit and receive antennas apart."
        )


def _interference(timeline: Timeline | None, totals: Totals) -> Iterator[tuple[str, bool]]:
    """A sentence for each of the loudest subchannels, and whether tags there lose packets."""
    loud = timeline.loud() if timeline else {}
    for subchannel in sorted(loud, key=lambda at: -loud[at])[:3]:
        there = totals.homes == subchannel
        sent, delivered = totals.lately[:, there].sum(axis=1)
        users = f"It carries {counted(int(there.sum()), 'tag')}."
        yield (
            f"Interference on subchannel {subchannel} is {loud[subchannel]:.0f} dB above the "
            f"noise of the others. {users if there.any() else 'No tag uses it now.'}",
            delivered < GOOD_DELIVERY * sent,
        )


def _losses(run: Run, totals: Totals, timeline: Timeline | None) -> Iterator[str]:
    if timeline:
        sent, delivered = timeline.lately(PATIENCE_S, 5 * FEWEST_PACKETS)
        if sent - delivered >= 2 and delivered < GOOD_DELIVERY * sent:
            yield f"Only {percent(max(delivered, 0), sent)} of the latest packets were delivered."
    if totals.overdue.any():
        yield f"{_some('Tag', totals.ids[totals.overdue].tolist())}: overdue."
    if cores := [c for c, at_s in run.dropped_s.copy().items() if run.time_s - at_s < PATIENCE_S]:
        yield f"{_some('Core', cores)}: samples or frames are being dropped."


def _usual_gap_s(totals: Totals) -> float:
    """Between any two packets of the site. Infinite where nothing says when tags send."""
    rate = float((1 / totals.interval_s[totals.interval_s > 0]).sum())
    return 1 / rate if rate else np.inf


def _no_packets(silent_s: float) -> str:
    return (
        f"No packet has passed its check for {silent_s:.0f} s. Look for the tags in the spectrum "
        "below. `bsn inspect` on a recording compares what is on the air with the site file."
    )


def _some(noun: str, ids: Sequence[int]) -> str:
    more = f" and {len(ids) - _LISTED:,} more" if len(ids) > _LISTED else ""
    return f"{noun}{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:_LISTED]))}{more}"
