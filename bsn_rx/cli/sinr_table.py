"""Reads the table of `bsn allocate`: tag,core,training,sinr_0,sinr_1,..."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsn_rx.cli.csv_rows import Row, column_key, find_table, plain_numbers
from bsn_rx.cli.statistics_table import as_table, find_statistics
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site
from bsn_rx.model.text import read_text

log = logging.getLogger(__name__)

MAX_BYTES = 64 * 2**20
MAX_TAGS = 500_000
MAX_SUBCHANNELS = 1024

_LABELS = ("tag", "core", "training")
_HEADER = "tag,core,training,sinr_0,sinr_1,..."
_ROWS_NAMED = 10
# Spreadsheets turn 7 into 7.0 or 7,00; 7.000 might mean thousands.
_WHOLE_NUMBER = re.compile(r"\+?0*([0-9]{1,20})(?:[.,]00?)?")
_NAME = re.compile(r"(?=.*[^\W\d])\w[\w .:/-]{0,63}")


@dataclass(frozen=True)
class SinrTable:
    """One element for each row of data. `sinr` is [tags, subchannels]."""

    name: str
    lines: list[int]
    tags: list[str]
    cores: list[str]
    trainings: list[str]
    sinr: np.ndarray

    def place(self, rows: list[int]) -> str:
        """Names rows as the user sees them in the file."""
        named = ", ".join(f"line {self.lines[r]} (tag {self.tags[r]})" for r in rows[:_ROWS_NAMED])
        more = len(rows) - _ROWS_NAMED
        return f"{self.name}, {named}" + (f" and {more} more" if more > 0 else "")


def read_sinr_table(path: Path, detector: str | None = None, site: Site | None = None) -> SinrTable:
    """Reads a file, or standard input for `-`. Which values make sense is for the allocator.

    `detector` and `site` are for a file from `--statistics`.
    """
    name = "standard input" if str(path) == "-" else str(path)
    text = read_text(path, MAX_BYTES)
    if found := find_statistics(text, name):
        found = found[0], as_table(found[1], name, detector or "best", site)
    elif detector or site:
        raise InputError(f"{name} is not from --statistics: leave out --detector and --site")
    else:
        found = find_table(text, name, {*_LABELS, "sinr0"})
    if found is None:
        raise InputError(f"{name} has no header line: it must start with {_HEADER}")
    delimiter, rows = found
    header = next(rows)
    label_columns, sinr_columns = _columns(name, header)
    needed, width = max(label_columns + sinr_columns) + 1, len(header[1])
    while not header[1][width - 1]:
        width -= 1

    line_of_tag: dict[str, int] = {}
    cores, trainings, values = [], [], []
    for line, cells in rows:
        place = f"{name}, line {line}"
        if len(cells) < needed or any(cells[width:]):
            hint = "; decimal commas need ; between cells" if len(cells) > width else ""
            raise InputError(f"{place}: the header has {width} cells, this row {len(cells)}{hint}")
        tag, core, training = (
            _label(place, heading, cells[column])
            for heading, column in zip(_LABELS, label_columns, strict=True)
        )
        if line_of_tag.setdefault(tag, line) != line:
            raise InputError(f"{place}: tag {tag} is already on line {line_of_tag[tag]}")
        if len(line_of_tag) > MAX_TAGS:
            raise InputError(f"{name} has more than {MAX_TAGS:,} tags: split it by core")
        cores.append(core)
        trainings.append(training)
        values += [cells[column] for column in sinr_columns]
    lines = list(line_of_tag.values())
    sinr = _numbers(name, lines, values, len(sinr_columns), delimiter)
    return SinrTable(name, lines, list(line_of_tag), cores, trainings, sinr)


def _columns(name: str, header: Row) -> tuple[list[int], list[int]]:
    """Positions of the labels, and of the subchannels in order."""
    line, headings = header
    place = f"{name}, line {line}"
    position: dict[str, int] = {}
    ignored = []
    for column, heading in enumerate(headings):
        key = column_key(heading)
        if numbered := re.fullmatch(r"sinr0*([0-9]+)", key):
            key = f"sinr_{numbered[1]}"
        elif key not in _LABELS:
            # Passing over a misspelt last subchannel would quietly change the answer.
            if re.match(r"si?nr|.*\d$", key):
                raise InputError(f"{place}: unknown column {heading!r}; the header is {_HEADER}")
            ignored += [repr(heading)] if heading else []
            continue
        if position.setdefault(key, column) != column:
            raise InputError(f"{place}: column {key} appears twice")
    subchannels = sum(key not in _LABELS for key in position)
    if subchannels > MAX_SUBCHANNELS:
        raise InputError(f"{place}: {subchannels:,} subchannels; the limit is {MAX_SUBCHANNELS:,}")
    wanted = [*_LABELS, *(f"sinr_{c}" for c in range(max(subchannels, 1)))]
    for key in wanted:
        if key not in position:
            raise InputError(f"{place}: column {key} is missing; the header is {_HEADER}")
    if ignored:
        log.warning("%s: ignoring %s", place, ", ".join(ignored))
    columns = [position[key] for key in wanted]
    return columns[: len(_LABELS)], columns[len(_LABELS) :]


def _label(place: str, heading: str, cell: str) -> str:
    if number := _WHOLE_NUMBER.fullmatch(cell):
        return number[1]
    if _NAME.fullmatch(cell):
        return cell
    raise InputError(f"{place}: {heading} must be a whole number or a short name, not {cell!r:.40}")


def _numbers(
    name: str, lines: list[int], cells: list[str], subchannels: int, delimiter: str
) -> np.ndarray:
    numbers = []
    for index, cell in enumerate(plain_numbers(cells, delimiter)):
        try:
            numbers.append(float(cell))
        except ValueError:
            row, subchannel = divmod(index, subchannels)
            fix = (
                "use one decimal mark throughout and no thousands separators"
                if "," in cells[index]
                else "give a linear SINR, or an estimate where none was measured"
            )
            raise InputError(
                f"{name}, line {lines[row]}: sinr_{subchannel} is {cells[index]!r:.40}; {fix}"
            ) from None
    return np.array(numbers).reshape(len(lines), subchannels)
