"""Finds the table in a CSV file as spreadsheets save it and people type it."""

import csv
import io
import re
from collections.abc import Iterator

from bsn_rx.model.errors import InputError

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+")
# 1,234.5 or 1.234,5 or 1 234,5: the second mark shows what the first one is.
_GROUPED_DECIMAL = re.compile(r"[+-]?\d{1,3}([., '\u00a0\u202f])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")

Row = tuple[int, list[str]]
"""A line number, from 1, and its trimmed cells."""


def column_key(heading: str) -> str:
    """What is left of a heading without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", heading.casefold())


def find_table(text: str, name: str, headings: set[str]) -> tuple[str, Iterator[Row]] | None:
    """The delimiter and the rows from the header on, or None if no line looks like the header.

    The header is the early line with the most cells among `headings`, two at least. Titles above
    it, empty rows and lines that start with # are passed over.
    """
    best, found = 1, None
    offset = 0
    for skipped, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            score = len(headings & {column_key(cell) for cell in line.split(delimiter)})
            # Only whole headings count, so that a sentence about the columns is not a header.
            if score > best and (delimiter != " " or column_key(line.split()[0]) in headings):
                best, found = score, (delimiter, skipped, offset)
        offset += len(line) + 1
    if found is None:
        return None
    delimiter, skipped, offset = found
    return delimiter, _rows(text[offset:], name, delimiter, skipped)


def _rows(text: str, name: str, delimiter: str, skipped: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and (line == skipped + 1 or not cells[0].startswith("#")):
                if any("\n" in cell and delimiter in cell for cell in cells):
                    raise csv.Error("a quotation runs on over the next rows")
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}; check the quotation marks") from None


def plain_numbers(cells: list[str], delimiter: str) -> list[str]:
    """Rewrites decimal commas and thousands separators for `float`, where they have one reading."""
    if not re.search("[, '\u00a0\u202f]", "".join(cells)):
        return cells
    cells = [
        cell.replace(grouped[1], "") if (grouped := _GROUPED_DECIMAL.fullmatch(cell)) else cell
        for cell in cells
    ]
    commas_are_decimal = not any("." in cell for cell in cells) and (
        delimiter == ";" or any("," in c and not _MAYBE_THOUSANDS.fullmatch(c) for c in cells)
    )
    return [cell.replace(",", ".") for cell in cells] if commas_are_decimal else cells
