"""Statistics and assignments in an SQLite file. Each save is one transaction, synced to disk."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bsn_rx.estimator.layout import Placements
from bsn_rx.estimator.statistics import Statistics
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.site.model import Site

STATE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"BSNR", "big")
# Long enough for a killed predecessor to let go of the file.
_LOCK_WAIT_S = 1.0
_FOREIGN = "it is damaged, or not a bsn-rx state file"
_TABLES = (
    "run (link TEXT NOT NULL, basis TEXT)",
    "assignments (tag INTEGER PRIMARY KEY, core INTEGER NOT NULL, training INTEGER NOT NULL,"
    " subchannel INTEGER NOT NULL, site_entry TEXT)",
    "delivery (tag INTEGER PRIMARY KEY, expected INTEGER NOT NULL, delivered INTEGER NOT NULL)",
    "sinr (tag INTEGER, subchannel INTEGER, count INTEGER NOT NULL, "
    + "".join(f"sum_{name} REAL NOT NULL, " for name in DETECTORS)
    + "PRIMARY KEY (tag, subchannel)) WITHOUT ROWID",
)

# What a file's statistics depend on. Other keys of `[link]` may change between runs.
_LINK_KEYS = {"carrier_hz", "symbol_s", "subcarriers", "training_length", "payload_bytes"}


class Store:
    """One site's state file, created if missing and locked against other runs until `close`."""

    def __init__(self, path: Path, site: Site) -> None:
        self._path = path
        self._link = site.link
        self._saved = np.zeros(1 << 16, np.int64)  # `_totals` as of the last save
        self._core_ids = [core.id for core in site.receivers]
        self._entries = {
            tag.id: json.dumps([tag.core, tag.training, tag.subchannel]) for tag in site.tags
        }
        with self._reading():
            # SQLite would take a file of one byte for an empty one, and write over it.
            if path.is_file() and path.stat().st_size == 1:
                raise self._refusal(_FOREIGN)
            # Absolute, so that SQLite gives no special meaning to a name such as ":memory:".
            self._db = sqlite3.connect(
                path.absolute(), _LOCK_WAIT_S, isolation_level=None, check_same_thread=False
            )
        try:
            with self._reading():
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                with self._transaction():
                    self._create_or_check()
        except InputError:
            self.close()
            raise

    def load_assignments(self) -> tuple[Placements, str | None]:
        """The stored placements, and the basis that was saved with them.

        An edit to the site wins: a tag whose entry has changed or gone since then is left out.
        """
        index = {core: at for at, core in enumerate(self._core_ids)}
        with self._reading():
            (basis,) = self._db.execute("SELECT basis FROM run").fetchone()
            rows = self._db.execute("SELECT * FROM assignments ORDER BY tag").fetchall()
        placements = {}
        for tag, core, training, subchannel, entry in rows:
            self._check_ranges(tag, subchannel, training)
            if entry == self._entries.get(tag) and core in index:
                placements[tag] = (index[core], training, subchannel)
        return placements, basis

    def save_assignments(self, placements: Placements, basis: str) -> None:
        """Replace the assignments. `basis` names the policy and detector that chose them."""
        rows = [
            (tag, self._core_ids[core], training, subchannel, self._entries.get(tag))
            for tag, (core, training, subchannel) in placements.items()
        ]
        with self._writing():
            self._db.execute("UPDATE run SET basis = ?", (basis,))
            self._db.execute("DELETE FROM assignments")
            self._db.executemany("INSERT INTO assignments VALUES (?, ?, ?, ?, ?)", rows)

    def load_statistics(self, statistics: Statistics) -> None:
        """Add the stored sums and counts to `statistics`."""
        # Whatever it holds already has yet to be saved.
        stored = self._totals(statistics) == 0
        with self._reading():
            for tag, expected, delivered in self._db.execute("SELECT * FROM delivery").fetchall():
                self._check_ranges(tag)
                (row,) = statistics.rows(np.array([tag]))
                statistics.expected[row] += expected
                statistics.delivered[row] += delivered
            for tag, subchannel, count, *sums in self._db.execute("SELECT * FROM sinr").fetchall():
                self._check_ranges(tag, subchannel)
                (row,) = statistics.rows(np.array([tag]))
                statistics.counts[row, subchannel] += count
                for name, total in zip(DETECTORS, sums, strict=True):
                    statistics.sums[name][row, subchannel] += total
        self._saved = self._totals(statistics) * stored

    def save_statistics(self, statistics: Statistics, withheld: ArrayLike = ()) -> None:
        """Write the tags that have news, but for the ids `withheld`, and drop those forgotten."""
        totals = self._totals(statistics)
        totals[np.asarray(withheld, np.int64)] = 0
        changed = np.flatnonzero(totals != self._saved)
        dropped = changed[totals[changed] == 0, None].tolist()
        rows = statistics.rows(changed[totals[changed] > 0])
        row, subchannel = np.nonzero(statistics.counts[rows])
        pairs = rows[row], subchannel
        delivery = [statistics.tags[rows], statistics.expected[rows], statistics.delivered[rows]]
        sinr: list[np.ndarray] = [statistics.tags[pairs[0]], pairs[1], statistics.counts[pairs]]
        sinr += [statistics.sums[name][pairs] for name in DETECTORS]
        with self._writing():
            for table, columns in (("delivery", delivery), ("sinr", sinr)):
                self._db.executemany(f"DELETE FROM {table} WHERE tag = ?", dropped)
                self._db.executemany(
                    f"REPLACE INTO {table} VALUES ({', '.join('?' * len(columns))})",
                    zip(*(column.tolist() for column in columns), strict=True),
                )
        self._saved = totals

    def close(self) -> None:
        self._db.close()

    @staticmethod
    def _totals(statistics: Statistics) -> np.ndarray:
        """By tag id, a count that grows with any news of the tag."""
        totals = np.zeros(1 << 16, np.int64)
        totals[statistics.tags] = statistics.expected + statistics.counts.sum(axis=1)
        return totals

    def _create_or_check(self) -> None:
        def value(query: str) -> int:
            return self._db.execute(query).fetchone()[0]

        link = self._link.model_dump(mode="json", include=_LINK_KEYS)
        owner, version = value("PRAGMA application_id"), value("PRAGMA user_version")
        if not (owner or version or value("SELECT count(*) FROM sqlite_master")):
            self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {STATE_VERSION}")
            for table in _TABLES:
                self._db.execute(f"CREATE TABLE {table}")
            self._db.execute("INSERT INTO run VALUES (?, NULL)", (json.dumps(link),))
            return
        if owner != _APPLICATION_ID:
            raise self._refusal("it is another program's database")
        if version > STATE_VERSION:
            raise self._refusal(
                f"it has version {version} and this bsn-rx reads version {STATE_VERSION}",
                "upgrade bsn-rx, or name another file",
            )
        stored = json.loads(self._db.execute("SELECT link FROM run").fetchone()[0])
        for key, wanted in link.items():
            if stored[key] != wanted:
                raise self._refusal(
                    f"it belongs to another link, with {key} = {stored[key]} instead of {wanted}"
                )

    def _check_ranges(self, tag: int, subchannel: int = 0, training: int = 0) -> None:
        if not (
            tag in range(1, 1 << 16)
            and subchannel in range(self._link.subchannels)
            and training in range(self._link.training_length)
        ):
            raise self._refusal(f"its entry for tag {tag} is out of range")

    def _refusal(self, cause: str, fix: str = "name another file") -> InputError:
        return InputError(f"cannot keep the state in {self._path}: {cause}; {fix}")

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN EXCLUSIVE")
        with self._db:
            yield

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.OperationalError, OSError) as error:
            if "locked" in str(error):
                raise self._refusal("it is in use", "stop the other run first") from None
            if "no such" in str(error):
                raise self._refusal(_FOREIGN) from None
            raise self._refusal(str(error), "check the path and its permissions") from None
        except (sqlite3.Error, ValueError, TypeError, KeyError):
            raise self._refusal(_FOREIGN) from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._transaction():
                yield
        except sqlite3.Error as error:
            raise BsnError(
                f"cannot save the state in {self._path}: {error}; the last save is intact"
            ) from None
