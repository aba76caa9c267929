"""The one way to run front ends off the air: give each core a stream, and call `deliver`.

    Stream > FrontEnd, in a flowgraph or the plain loop > FrontEnds.deliver > Receiver

Replays, simulations and the Companion reader differ only in their streams.
"""

import contextlib
import io
import logging
import sys
from collections.abc import Generator, Iterator, Sequence
from typing import Protocol

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.wire.codec import End
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import CoreFrame, Progress
from bsn_rx.pipeline.loop import PlainLoop
from bsn_rx.pipeline.streams import Stream, open_streams

_log = logging.getLogger(__name__)
# A record ends the wait at once, so this only bounds how late a stop or an error is noticed.
_WAIT_S = 0.05


class Receiver(Protocol):
    """The part of a `Session` that front ends talk to."""

    def add(self, *records: CoreFrame | Progress) -> None: ...

    def set_absent(self, core: int) -> None: ...


class _Engine(Protocol):
    """`Flowgraphs` or `PlainLoop`."""

    @property
    def samples_done(self) -> list[int]:
        """By core: the records of this many samples can be had from `records`."""

    def records(self, wait_s: float) -> Iterator[CoreFrame | Progress | End]:
        """A few from each core, if any come within `wait_s`. Raises the front ends' errors."""

    def close(self) -> None: ...


class FrontEnds:
    """The front ends of `site.receivers`, each reading one of `streams`.

    They run in GNU Radio flowgraphs, unless it is missing or `flowgraphs` is false. With `apart`
    the flowgraphs go to a second process, which needs streams that nothing here still feeds.
    """

    def __init__(
        self,
        site: Site,
        streams: Sequence[Stream],
        receiver: Receiver,
        *,
        flowgraphs: bool = True,
        apart: bool = False,
    ) -> None:
        self.running = len(streams)  # the cores whose end the receiver has yet to see
        self._receiver = receiver
        cores = [
            (stream, FrontEnd(site.link, core.id, core.antennas, stream.rate_hz))
            for core, stream in zip(site.receivers, streams, strict=True)
        ]
        self._engine: _Engine
        if flowgraphs and not (problem := gnuradio_problem()):
            from bsn_rx.pipeline.flowgraphs import Flowgraphs

            # Elsewhere, the system's own libraries do not survive a fork.
            apart = apart and sys.platform == "linux"
            where = " in a second process" * apart
            _log.info("front end: GNU Radio%s, a flowgraph for each core, linked by ZeroMQ", where)
            self._engine = Flowgraphs(site, cores, apart)
        else:
            if flowgraphs:
                _log.info("front end: a plain loop over the same kernels, as %s", problem)
            self._engine = PlainLoop(site.link, cores)

    def deliver(self, wait_s: float = _WAIT_S) -> bool:
        """Pass some of what is ready to the receiver. False if nothing was, within `wait_s`."""
        records = list(self._engine.records(wait_s))
        # Together, as the estimator can then decode one frame while it reports the last.
        if news := [each for each in records if not isinstance(each, End)]:
            self._receiver.add(*news)
        for end in (each for each in records if isinstance(each, End)):
            self.running -= 1
            self._receiver.set_absent(end.core)
        return bool(records)

    def catch_up(self, samples: int) -> None:
        """Deliver all that comes of each stream's first `samples`. Not if `apart`."""
        while min(self._engine.samples_done) < samples:
            self.deliver(0.002)  # samples that complete no frame would not end the wait
        while self.deliver(0):
            pass

    def close(self) -> None:
        """Stop at once."""
        self._engine.close()


def play(
    site: Site,
    recordings: Sequence[Recording],
    receiver: Receiver,
    *,
    flowgraphs: bool = True,
    apart: bool = False,
) -> Generator[None, None, None]:
    """Runs recordings to their ends. Yields when the front ends have started, then now and then."""
    # The start of a pipe is remembered for a diagnosis, so this process must be the one to read it.
    apart = apart and all(each.rereadable for each in recordings)
    with open_streams(site.link, recordings) as streams:
        front_ends = FrontEnds(site, streams, receiver, flowgraphs=flowgraphs, apart=apart)
        with contextlib.closing(front_ends):
            yield
            while front_ends.running:
                front_ends.deliver()
                yield


def gnuradio_problem() -> str | None:
    """Why GNU Radio cannot be used here, or None if it can."""
    try:
        # With the wrong numpy, the import prints a traceback of its own before it fails.
        with contextlib.redirect_stderr(io.StringIO()):
            from gnuradio import gr  # noqa: F401
    except ModuleNotFoundError:
        return "GNU Radio is not installed for this Python"
    except (ImportError, AttributeError) as error:
        return f"GNU Radio does not load ({error}; `bsn doctor` names the fix)"
    return None
