"""`bsn soak`."""

import logging
from typing import TYPE_CHECKING, Annotated

import typer

from bsn_rx.model.errors import BsnError

if TYPE_CHECKING:
    from bsn_rx.lab.soak.run import Outcome

log = logging.getLogger(__name__)


def soak(
    minutes: Annotated[int, typer.Option(min=1, help="Air time to run for.")] = 30,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the simulated air.")] = 0,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the receiver's log.")] = False,
) -> None:
    """Run a small live site through a slot wrap, clock steps and restarts.

    The air and the hosts' clocks are simulated, so half an hour takes a few minutes. It fails if
    a reading repeats or is wrong, if over 1% of the packets are lost, or if memory grows.
    """
    from bsn_rx.lab.soak import run

    if not verbose:
        # The faults are made on purpose, so the warnings about them say nothing.
        logging.getLogger("bsn_rx").setLevel(logging.ERROR)
        log.setLevel(logging.INFO)
    outcome = run.soak(minutes, seed, lambda done: log.info("%d of %d minutes", done, minutes))
    print("| What | Result |\n|---|---|")
    for what, result in _rows(outcome):
        print(f"| {what} | {result} |")
    if outcome.faults:
        raise BsnError(f"the soak failed: {', '.join(outcome.faults)}")


def _rows(outcome: "Outcome") -> list[tuple[str, str]]:
    score, memory = outcome.score, "not judged in under 4 minutes"
    if outcome.level is not None:
        first, last = outcome.memory[0], outcome.memory[-1]
        memory = (
            f"{'level' if outcome.level else 'growing'}: from minute {first.minute} to "
            f"{last.minute}, {first.resident_mb:.1f} to {last.resident_mb:.1f} MB and "
            f"{first.objects:,} to {last.objects:,} objects"
        )
    return [
        ("Air time", f"{outcome.minutes} min"),
        ("Events", _counts(outcome.events)),
        ("Delivered", _share(score.delivered, score.sent)),
        ("Delivered while every part ran", _share(score.due_delivered, score.due)),
        ("Repeated readings", f"{score.repeats:,}"),
        ("Wrong readings", f"{score.wrong:,}"),
        ("Losses counted", _counts(outcome.losses)),
        ("Memory", memory),
    ]


def _share(part: int, whole: int) -> str:
    return f"{part:,} of {whole:,} packets ({part / whole:.2%})"


def _counts(counts: dict[str, int]) -> str:
    return "; ".join(f"{name}: {count:,}" for name, count in counts.items()) or "none"
