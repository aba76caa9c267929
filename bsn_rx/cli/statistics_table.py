"""Turns a run's `--statistics` file, with a row a subchannel, into the table of `bsn allocate`."""

import logging
import re
from collections.abc import Iterator
from itertools import chain

from bsn_rx.cli.csv_rows import Row, column_key, find_table
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site

log = logging.getLogger(__name__)
_NEEDED = {"detector", "tag", "subchannel", "sinr"}


def find_statistics(text: str, name: str) -> tuple[str, Iterator[Row]] | None:
    """As `find_table`, if the text is such a file."""
    found = find_table(text, name, _NEEDED)
    header = found and next(found[1], None)
    if not (found and header and set(map(column_key, header[1])) >= _NEEDED):
        return None
    return found[0], chain([header], found[1])


def as_table(rows: Iterator[Row], name: str, detector: str, site: Site | None) -> Iterator[Row]:
    """A header and a row a tag, each with the line of that tag's first row."""
    header = next(rows)
    firsts, sinr = _by_tag(header, rows, name, detector)
    listed = {str(tag.id): (tag.core, tag.training) for tag in site.tags} if site else {}
    subchannels = [str(index) for index in range(max(map(len, sinr.values())))]
    table = []
    for tag, (line, group) in firsts.items():
        if missing := [each for each in subchannels if each not in sinr[tag]]:
            raise InputError(
                f"{name}, line {line}: tag {tag} has no row for subchannel {missing[0]}"
            )
        if not all(group) and None not in (known := listed.get(tag, (None,))):
            group = [str(label) for label in known]
        if all(group):
            table.append((line, [tag, *group, *(sinr[tag][each] for each in subchannels)]))
    if not table:
        raise InputError(
            f"{name} gives no tag's `core` and `training`, which say who competes for the "
            "subchannels: pass --site with a site file that lists them, or run again to write them"
        )
    if unplaced := len(firsts) - len(table):
        log.warning("%s: leaving out tags of unknown core or training row: %d", name, unplaced)
    yield header[0], ["tag", "core", "training", *(f"sinr_{each}" for each in subchannels)]
    yield from table


def _by_tag(
    header: Row, rows: Iterator[Row], name: str, detector: str
) -> tuple[dict[str, Row], dict[str, dict[str, str]]]:
    """Each tag's first line with its core and training row, and its SINR by subchannel."""
    keys, detectors = [column_key(heading) for heading in header[1]], set()
    firsts: dict[str, Row] = {}
    sinr: dict[str, dict[str, str]] = {}
    for line, cells in rows:
        row = dict(zip(keys, cells, strict=False))
        if _NEEDED - row.keys() or any(cells[len(keys) :]):
            raise InputError(
                f"{name}, line {line}: the header has {len(keys)} cells, this row {len(cells)}"
            )
        detectors.add(row["detector"])
        if column_key(row["detector"]) != column_key(detector):
            continue
        # Spreadsheets turn 7 into 7.0 or 7,00.
        tag, subchannel = (re.sub(r"[.,]00?$", "", row[key]) for key in ("tag", "subchannel"))
        firsts.setdefault(tag, (line, [row.get("core", ""), row.get("training", "")]))
        if subchannel in sinr.setdefault(tag, {}):
            raise InputError(f"{name}, line {line}: tag {tag} has subchannel {subchannel} twice")
        sinr[tag][subchannel] = row["sinr"]
    if not firsts:
        held = f"give --detector {' or '.join(sorted(detectors))}" if detectors else "it is empty"
        raise InputError(f"{name} has no rows for the detector {detector}: {held}")
    return firsts, sinr
