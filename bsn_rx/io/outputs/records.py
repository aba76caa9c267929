"""One record for a reading, as a JSON object or as that object flattened into a CSV row."""

import json
import re
from collections.abc import Callable, Sequence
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
    "frame": "%d", "time_s": "%s", "subchannel": "%d", "sinr_db": "%.2f", "level_dbfs": "%.2f",
    "phase_deg": "%.1f", "clock_ppm": "%.1f",
}  # fmt: skip
_JSON = "{" + ",".join(f'"{key}":{slot}' for key, slot in _KEYS.items())
_CSV = ",".join(_KEYS.values())
_NOT_FINITE = re.compile(r"-?inf|nan")
# For one tag: the start of its records, their end, and the readers that fill the end.
_Template = tuple[str, str, list[Reader]]
Formatter = Callable[[Sequence[Reading]], list[str]]


class Records:
    """Formats readings, without line ends, adding the names and values that the site describes."""

    def __init__(self, site: Site, decoder: PayloadDecoder) -> None:
        self._decoder = decoder
        self._names = {tag.id: tag.name for tag in site.tags if tag.name}
        self._columns = list(dict.fromkeys(field.name for field in site.payload))
        self._json_template = cache(self._build_json_template)
        self._csv_template = cache(self._build_csv_template)

    def json(self, readings: Sequence[Reading]) -> list[str]:
        return _fill(self._json_template, readings, "null")

    def csv(self, readings: Sequence[Reading]) -> list[str]:
        return _fill(self._csv_template, readings, "")

    def csv_header(self) -> str:
        own = (f"{kind}.{name}" for name in self._columns for kind in ("values", "units"))
        return ",".join([*_KEYS, "name", *map(_csv_text, own)])

    def _build_json_template(self, tag: int) -> _Template:
        fields = self._decoder.fields(tag)
        tail = f',"name":{_json_literal(self._names[tag])}' if tag in self._names else ""
        if fields:
            values = ",".join(f"{_json_literal(field.name)}:%s" for field, _ in fields)
            units = _json_literal({field.name: field.unit for field, _ in fields})
            tail += f',"values":{{{values}}},"units":{units}'
        return _template(_JSON, tag, tail + "}", [read for _, read in fields])

    def _build_csv_template(self, tag: int) -> _Template:
        fields = {field.name: (field, read) for field, read in self._decoder.fields(tag)}
        cells = ["", _csv_literal(self._names.get(tag, ""))]
        for name in self._columns:
            cells += ["%s", _csv_literal(fields[name][0].unit)] if name in fields else ["", ""]
        readers = [fields[name][1] for name in self._columns if name in fields]
        return _template(_CSV, tag, ",".join(cells), readers)


def _template(head: str, tag: int, tail: str, readers: list[Reader]) -> _Template:
    """With all filled in that is the same for each of the tag's readings."""
    return head.replace("%d", str(tag), 1), tail if readers else tail % (), readers


def _fill(
    template: Callable[[int], _Template], readings: Sequence[Reading], missing: str
) -> list[str]:
    lines, time_s, time_text = [], None, ""
    for r in readings:
        if r.time_s is not time_s:  # a frame's readings share theirs
            time_s, time_text = r.time_s, f"{r.time_s:.6f}"
        head, tail, readers = template(r.tag)
        head %= (
            r.seq, r.payload.hex(), r.core, r.frame, time_text, r.subchannel,
            r.sinr_db, r.level_dbfs, r.phase_deg, r.clock_ppm,
        )  # fmt: skip
        if not isfinite(r.time_s + r.sinr_db + r.level_dbfs + r.phase_deg + r.clock_ppm):
            head = _NOT_FINITE.sub(missing, head)
        if readers:
            values: tuple[object, ...] = ()
            for read in readers:
                value = read(r.payload)
                values += (missing if value is None else value,)
            tail %= values
        lines.append(head + tail)
    return lines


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
