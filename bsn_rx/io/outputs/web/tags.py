"""The views of tags. The server sorts and filters, so only one page of a large site travels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bsn_rx.io.outputs.history import looks
from bsn_rx.io.outputs.tally import Totals
from bsn_rx.io.outputs.text import describe_payload
from bsn_rx.io.outputs.web.run import Run
from bsn_rx.io.outputs.web.values import number, numbers, whole
from bsn_rx.model.decibels import decibels
from bsn_rx.model.errors import InputError

PAGE_ROWS = 50
Json = dict[str, Any]


class TagViews:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._names = {tag.id: tag.name for tag in run.site.tags if tag.name}
        self._placed = np.array([tag.id for tag in run.site.tags if tag.position_m], np.int64)
        # A tag whose core is not known has the index -1.
        self._core_ids = np.array([*(core.id for core in run.site.receivers), np.nan])

    def table(self, query: Mapping[str, str]) -> Json:
        totals = self._run.tally.totals
        columns, rows = self._columns(totals), self._matching(totals, query)
        sort = query.get("sort", "id")
        key = self._sort_key(sort.removeprefix("-"), columns, rows)
        # NaN comes last either way.
        rows = rows[np.argsort(-key if sort.startswith("-") else key, kind="stable")]
        shown = rows[whole(query, "offset", "0") :][: whole(query, "limit", str(PAGE_ROWS))]
        return {"matching": len(rows), "tags": self._rows(columns, shown)}

    def one(self, query: Mapping[str, str]) -> Json:
        run, tag = self._run, whole(query, "id")
        totals = run.tally.totals
        if not len(rows := np.flatnonzero(totals.ids == tag)):
            raise InputError(f"tag {tag} is not listed and has not been heard")
        fields = [field for field, _ in run.decoder.fields(tag)]
        trace = run.traces.get(tag, np.zeros((0, 3 + len(fields))))
        times_s, sinr_db, level_dbfs, *values = trace[np.isfinite(trace[:, 0])].T
        symbols = run.constellation(tag)
        return self._rows(self._columns(totals), rows)[0] | {
            "trace": {
                "time_s": numbers(times_s, 3),
                "sinr_db": numbers(sinr_db),
                "level_dbfs": numbers(level_dbfs),
                "fields": [
                    {"name": field.name, "unit": field.unit, "values": numbers(column, None)}
                    for field, column in zip(fields, values, strict=True)
                ],
            },
            "constellation": {"i": numbers(symbols.real, 3), "q": numbers(symbols.imag, 3)},
        }

    def grades(self, query: Mapping[str, str]) -> Json:
        """Of the tags that have positions, in the site's order."""
        totals = self._run.tally.totals
        grades = looks.grades(totals, totals.delivery_lately)
        return {"grades": grades[np.searchsorted(totals.ids, self._placed)].tolist()}

    def _columns(self, totals: Totals) -> dict[str, np.ndarray]:
        return {
            "id": totals.ids,
            "core": self._core_ids[totals.cores],
            "subchannel": np.where(totals.homes >= 0, totals.homes, np.nan),
            "last_heard_s": np.where(totals.delivered > 0, totals.silent_s, np.nan),
            "sinr_db": decibels(totals.sinr_lately),
            "readings": totals.delivered,
            "delivery": totals.delivery,
            "delivery_lately": totals.delivery_lately,
            "overdue": totals.overdue,
        }

    def _matching(self, totals: Totals, query: Mapping[str, str]) -> np.ndarray:
        subsets = {
            "all": totals.ids > 0,
            "heard": totals.delivered > 0,
            "unheard": totals.delivered == 0,
            "losing": totals.delivery_lately < 0.99,
            "overdue": totals.overdue,
        }
        if (only := query.get("only", "all")) not in subsets:
            raise InputError(f"`only` is one of {', '.join(subsets)}, not {only!r}")
        rows = np.flatnonzero(subsets[only])
        if words := query.get("find", "").strip().casefold():
            ids, names = totals.ids[rows].tolist(), self._names
            found = [words in f"{tag} {names.get(tag, '')}".casefold() for tag in ids]
            rows = rows[np.array(found, bool)]
        return rows

    def _sort_key(self, name: str, columns: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
        if name in columns:
            return columns[name][rows].astype(float)
        ids, latest = columns["id"][rows].tolist(), self._run.tally.latest
        if name == "name":
            ranks = {
                text: at for at, text in enumerate(sorted(self._names.values(), key=str.lower))
            }
            return np.array([ranks.get(self._names.get(tag, "")) for tag in ids], float)
        if name == "clock_ppm":
            return np.array([(last := latest.get(tag)) and last.clock_ppm for tag in ids], float)
        if name == "value":
            return np.array([self._first_value(tag) for tag in ids], float)
        raise InputError(f"`sort` is one of {', '.join(columns)}, name, value or clock_ppm")

    def _first_value(self, tag: int) -> float | None:
        if not (last := self._run.tally.latest.get(tag)):
            return None
        values = self._run.decoder.values(tag, last.payload).values()
        return next(iter(values), int.from_bytes(last.payload[:8], "big"))

    def _rows(self, columns: dict[str, np.ndarray], rows: np.ndarray) -> list[Json]:
        decoder, records = self._run.decoder, []
        cells = zip(*(column[rows].tolist() for column in columns.values()), strict=True)
        for row in cells:
            record: Json = {name: _cell(cell) for name, cell in zip(columns, row, strict=True)}
            tag = record["id"]
            last = self._run.tally.latest.get(tag)
            records.append(
                record
                | {
                    "name": self._names.get(tag),
                    "value": last and describe_payload(decoder, tag, last.payload),
                    "values": last and decoder.values(tag, last.payload),
                    "payload": last and last.payload.hex(),
                    "clock_ppm": last and number(last.clock_ppm),
                }
            )
        return records


def _cell(cell: float) -> float | None:
    if not isinstance(cell, float):
        return cell
    return int(cell) if cell.is_integer() else number(cell, 6)
