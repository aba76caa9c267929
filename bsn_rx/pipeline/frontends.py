"""All the cores' front ends in this process, fed with chunks by a replay or a simulation."""

import contextlib
import io
from collections.abc import Sequence
from typing import Protocol

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk, CoreFrame, Progress


class Receiver(Protocol):
    """The part of a `Session` that front ends talk to."""

    def add(self, record: CoreFrame | Progress) -> None: ...

    def set_absent(self, core: int) -> None: ...


class FrontEnds(Protocol):
    """Cores are numbered as in `Site.receivers`."""

    @property
    def running(self) -> int:
        """The cores whose end the session has yet to see."""

    def has_room(self, core: int) -> bool: ...

    def push(self, core: int, chunk: Chunk | None) -> None:
        """None ends the core's stream."""

    def deliver(self) -> None:
        """Pass what is ready to the session, waiting a moment if nothing is."""

    def close(self) -> None: ...


class PlainLoop:
    """The kernels called directly, for machines without GNU Radio."""

    def __init__(self, site: Site, rates_hz: Sequence[float], session: Receiver) -> None:
        self._session = session
        self._chains = [
            FrontEnd(site.link, core.id, core.antennas, rate_hz)
            for core, rate_hz in zip(site.receivers, rates_hz, strict=True)
        ]
        self.running = len(self._chains)

    def has_room(self, core: int) -> bool:
        return True

    def push(self, core: int, chunk: Chunk | None) -> None:
        chain = self._chains[core]
        for frame in chain.push(chunk) if chunk else chain.flush():
            self._session.add(frame)
        for mark in chain.progress():
            self._session.add(mark)
        if chunk is None:
            self.running -= 1
            self._session.set_absent(chain.sync.core)

    def deliver(self) -> None:
        pass

    def close(self) -> None:
        pass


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
