"""One record for a reading, as a JSON object or as that object flattened into a CSV row."""

import json
import re
from functools import cache
from math import isfinite

from bsn_rx.io.outputs.text import printable
from bsn_rx.model.reports import Reading
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder, Reader

# Raised when a key changes meaning or goes. New keys may appear without it.
RECORD_VERSION = 1
# Templates are several times faster than the json and csv modules, and round as they go.
_KEYS = {
    "version": str(RECORD_VERSION), "tag": "%d", "seq": "%d", "payload": '"%s"', "core": "%d",
    "frame": "%d", "time_s": "%.6f", "subchannel": "%d", "sinr_db": "%.2f", "level_dbfs": "%.2f",
    "phase_deg": "%.1f", "clock_ppm": "%.1f",
}  # fmt: skip
_JSON = "{" + ",".join(f'"{key}":{slot}' for key, slot in _KEYS.items())
_CSV = ",".join(_KEYS.values())
_NOT_FINITE = re.compile(r"-?inf|nan")


class Records:
    """Formats readings, without line ends, adding the names and values that the site describes."""

    def __init__(self, site: Site, decoder: PayloadDecoder) -> None:
        self._decoder = decoder
        self._names = {tag.id: tag.name for tag in site.tags if tag.name}
        self._columns = list(dict.fromkeys(field.name for field in site.payload))
        self._json_tail = cache(self._build_json_tail)
        self._csv_tail = cache(self._build_csv_tail)

    def json(self, reading: Reading) -> str:
        return _fill(_JSON, *self._json_tail(reading.tag), reading, "null")

    def csv(self, reading: Reading) -> str:
        return _fill(_CSV, *self._csv_tail(reading.tag), reading, "")

    def csv_header(self) -> str:
        own = (f"{kind}.{name}" for name in self._columns for kind in ("values", "units"))
        return ",".join([*_KEYS, "name", *map(_csv_text, own)])

    def _build_json_tail(self, tag: int) -> tuple[str, list[Reader]]:
        """A template for the end of this tag's records, and the readers that fill it."""
        fields = self._decoder.fields(tag)
        tail = f',"name":{_json_literal(self._names[tag])}' if tag in self._names else ""
        if fields:
            values = ",".join(f"{_json_literal(field.name)}:%s" for field, _ in fields)
            units = _json_literal({field.name: field.unit for field, _ in fields})
            tail += f',"values":{{{values}}},"units":{units}'
        return tail + "}", [read for _, read in fields]

    def _build_csv_tail(self, tag: int) -> tuple[str, list[Reader]]:
        fields = {field.name: (field, read) for field, read in self._decoder.fields(tag)}
        cells = ["", _csv_literal(self._names.get(tag, ""))]
        for name in self._columns:
            cells += ["%s", _csv_literal(fields[name][0].unit)] if name in fields else ["", ""]
        return ",".join(cells), [fields[name][1] for name in self._columns if name in fields]


def _fill(head: str, tail: str, readers: list[Reader], r: Reading, missing: str) -> str:
    head %= (
        r.tag, r.seq, r.payload.hex(), r.core, r.frame, r.time_s, r.subchannel,
        r.sinr_db, r.level_dbfs, r.phase_deg, r.clock_ppm,
    )  # fmt: skip
    if not isfinite(r.time_s + r.sinr_db + r.level_dbfs + r.phase_deg + r.clock_ppm):
        head = _NOT_FINITE.sub(missing, head)
    values: tuple[object, ...] = ()
    for read in readers:
        value = read(r.payload)
        values += (missing if value is None else value,)
    return head + tail % values


def _json_literal(value: object) -> str:
    return json.dumps(value, separators=(",", ":")).replace("%", "%%")


def _csv_literal(text: str) -> str:
    return _csv_text(text).replace("%", "%%")


def _csv_text(text: str) -> str:
    """A quoted cell on one line. The apostrophe keeps a spreadsheet from running it."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if text else ""
