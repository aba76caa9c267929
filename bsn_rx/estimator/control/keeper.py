"""Saves the controller's state, and carries on when a save fails."""

import logging
from contextlib import closing

import numpy as np

from bsn_rx.estimator.layout import Placements
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.estimator.storage import Storage
from bsn_rx.model.errors import BsnError, InputError

SAVE_EVERY_S = 10.0
_log = logging.getLogger(__name__)


class Keeper:
    """Adds the stored statistics to `statistics`. Without a store it does nothing."""

    def __init__(self, store: Storage | None, statistics: Statistics, basis: str) -> None:
        """`basis` names the policy and detector that choose assignments in this run."""
        self._store, self._statistics, self._basis = store, statistics, basis
        self._unsaved: Placements | None = None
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
        """The statistics but for the ids `withheld`, and any new placements.

        What a failed save leaves undone goes with the next.
        """
        self._unsaved = self._unsaved if placements is None else placements
        try:
            if self._store:
                self._write(self._store, withheld)
        except BsnError as error:
            self._failures += 1
            if self._failures == 1:
                _log.warning("%s; trying again every %g s", error, SAVE_EVERY_S)
            return
        if self._failures:
            _log.warning("the state is saved again; failed attempts: %d", self._failures)
        self._failures = 0

    def close(self, withheld: np.ndarray) -> None:
        """Raises BsnError if this last save fails, as there is no other."""
        store, self._store = self._store, None
        if store:
            with closing(store):
                self._write(store, withheld)

    def _write(self, store: Storage, withheld: np.ndarray) -> None:
        if self._unsaved is not None:
            store.save_assignments(self._unsaved, self._basis)
            self._unsaved = None
        store.save_statistics(self._statistics, withheld)
