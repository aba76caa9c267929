"""Saves the controller's state from a thread of its own, and carries on when a save fails."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

import numpy as np

from bsn_rx.estimator.layout import Placements
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.estimator.storage import Storage
from bsn_rx.model.errors import InputError

SAVE_EVERY_S = 10.0
# A disk that hangs must not leave tags under an interferer.
_PATIENCE_S = 2.0
_log = logging.getLogger(__name__)


class Keeper:
    """Adds the stored statistics to `statistics`. Without a store it does nothing.

    Every save holds the whole state. So a new one takes the place of one that is still waiting,
    which bounds the queue at one, and makes good any that failed.
    """

    def __init__(self, store: Storage | None, statistics: Statistics, basis: str) -> None:
        """`basis` names the policy and detector that choose assignments in this run."""
        self._store, self._statistics, self._basis = store, statistics, basis
        self._writer = ThreadPoolExecutor(1, "state")
        self._last_save: Future[None] | None = None
        self._newest: Placements | None = None
        self._patient_until_s = 0.0
        # Only the writer changes these.
        self._tried: Placements | None = None
        self._written: Placements | None = None
        self._failures = 0
        self.placements: Placements = {}
        self.same_basis = False
        if not store:
            return
        try:
            store.load_statistics(statistics)
            self.placements, stored_basis = store.load_assignments()
        except InputError:
            store.close()
            raise
        self.same_basis = stored_basis == basis

    def save(self, withheld: np.ndarray, placements: Placements | None = None) -> None:
        """The statistics but for the ids `withheld`, and any new placements. Never waits."""
        if not self._store:
            return
        if placements is not None:
            self._newest, self._patient_until_s = placements, time.monotonic() + _PATIENCE_S
        if self._last_save:
            self._last_save.cancel()
        state = self._store, self._newest, self._statistics.copy(), withheld
        self._last_save = self._writer.submit(self._try_to_write, *state)

    def holds_commands(self) -> bool:
        """Whether new placements are on their way to the disk, and so must not be sent yet."""
        if self._newest is self._tried or not self._patient_until_s:
            return False
        if time.monotonic() < self._patient_until_s:
            return True
        self._patient_until_s = 0.0
        _log.warning("the state is not saved after %g s; commands go out meanwhile", _PATIENCE_S)
        return False

    def wait(self) -> None:
        """Until every save so far has been made, or has failed."""
        if self._last_save:
            self._last_save.result()

    def close(self, withheld: np.ndarray) -> None:
        """Raises BsnError if this last save fails, as there is no other."""
        store, self._store = self._store, None
        self._writer.shutdown()
        if store:
            with closing(store):
                self._write(store, self._newest, self._statistics, withheld)

    def _try_to_write(
        self, store: Storage, places: Placements | None, table: Statistics, withheld: np.ndarray
    ) -> None:
        try:
            self._write(store, places, table, withheld)
        except Exception as error:
            self._failures += 1
            if self._failures == 1:
                _log.warning("%s; trying again every %g s", error, SAVE_EVERY_S)
            return
        if self._failures:
            _log.warning("the state is saved again; failed attempts: %d", self._failures)
        self._failures = 0

    def _write(
        self, store: Storage, places: Placements | None, table: Statistics, withheld: np.ndarray
    ) -> None:
        try:
            if places is not None and places is not self._written:
                store.save_assignments(places, self._basis)
                self._written = places
        finally:
            self._tried = places
        store.save_statistics(table, withheld)
