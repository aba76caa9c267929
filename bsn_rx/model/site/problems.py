"""Turns mistakes in a site file into sentences with a line number."""

import difflib
import re
import typing
from collections import Counter
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from bsn_rx.model.site.model import Site

Place = tuple[str | int, ...]  # keys and list indices from the top of the file
_MOST_SHOWN = 10
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\- ]+?)\s*\]\]?\s*(#.*)?$")
_KEY = re.compile(r"""\s*["']?([\w\- ]*\w)["']?\s*[=.]""")


@dataclass(frozen=True)
class Problem:
    place: Place
    text: str
    other: Place | None = None  # the earlier entry that this one clashes with


def explain(error: ValidationError) -> list[Problem]:
    """One problem per mistake: a misspelt key is not also reported as missing."""
    problems: list[Problem] = []
    meant: set[Place] = set()
    details = error.errors(include_url=False)
    spoilt = {detail["loc"][:n] for detail in details for n in range(len(detail["loc"]))}
    for detail in sorted(details, key=lambda detail: detail["type"] != "extra_forbidden"):
        place, kind, value = detail["loc"], detail["type"], detail["input"]
        # A list whose entries were refused is also reported as too short.
        if place in meant or (kind == "too_short" and place in spoilt):
            continue
        if kind == "extra_forbidden":
            keys = _keys_at(place[:-1])
            close = _closest(str(place[-1]), keys) if len(problems) < 1000 else None
            meant.add((*place[:-1], close or ""))
            hint = f"did you mean `{close}`?" if close else f"the keys here are {', '.join(keys)}"
            text = f"unknown key `{place[-1]}`; {hint}"
        else:
            text = _sentence(place, kind, detail["msg"], value)
        problems.append(Problem(place, text))
    return problems


def _sentence(place: Place, kind: str, message: str, value: object) -> str:
    key = next((part for part in reversed(place) if isinstance(part, str)), "site")
    if key == "position_m":
        return "`position_m` takes three numbers, [x, y, z] in metres"
    if kind == "missing":
        return f"`{key}` is missing"
    if kind == "tuple_type":
        form = f"tables headed [[{key}]]" if len(place) == 1 else "a list in square brackets"
        return f"`{key}` takes {form}"
    if kind == "model_type":
        return f"`{key}` takes a table of keys and values"
    message = message.removeprefix("Value error, ").replace("Input should", "should")
    message = message.replace("Tuple should", "should").replace(" after validation", "")
    if isinstance(place[-1] if place else "", int) and kind == "value_error":
        return message
    shown = "" if isinstance(value, dict | list) else f" = {value!r:.40}"
    return f"`{key}{shown}`: {message}"


def _closest(key: str, keys: list[str]) -> str | None:
    key = key.lower()
    longer = [known for known in keys if known.startswith(key)]
    return next(iter(difflib.get_close_matches(key, keys, 1) + longer), None)


def _keys_at(place: Place) -> list[str]:
    table: type[BaseModel] = Site
    for part in place:
        if isinstance(part, str) and part in table.model_fields:
            table = _table_in(table.model_fields[part].annotation) or table
    return [field.alias or key for key, field in table.model_fields.items()]


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None:
        is_table = isinstance(annotation, type) and issubclass(annotation, BaseModel)
        return annotation if is_table else None
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def report(problems: list[Problem], name: str, text: str, tables: dict[str, Any]) -> str:
    """The problems in file order, one a line."""
    lines = _line_numbers(text)

    def line_of(place: Place) -> int:
        return next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), 0)

    def describe(problem: Problem) -> str:
        line, other = line_of(problem.place), line_of(problem.other or ())
        where = [name, f"line {line}" if line else "", _entry(problem.place, tables)]
        see = f" (see line {other})" if other and other != line else ""
        return f"{', '.join(filter(None, where))}: {problem.text}{see}"

    ordered = sorted(problems, key=lambda problem: line_of(problem.place))
    shown = list(dict.fromkeys(map(describe, ordered[:_MOST_SHOWN])))
    if len(problems) > _MOST_SHOWN:
        shown.append(f"and {len(problems) - _MOST_SHOWN} more")
    return "\n".join(shown)


def _entry(place: Place, tables: dict[str, Any]) -> str:
    if len(place) < 2:
        return ""
    table, index = str(place[0]), place[1]
    if isinstance(index, str):
        return f"[{table}]"
    entry = tables[table][index]
    if isinstance(entry, dict) and isinstance(entry.get("id"), int):
        return f"{table.removesuffix('s')} {entry['id']}"
    return f"[[{table}]] entry {index + 1}"


def _line_numbers(text: str) -> dict[Place, int]:
    """Where each table and key starts; tomllib keeps no positions. Inline tables are skipped."""
    lines: dict[Place, int] = {}
    entries: Counter[Place] = Counter()
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            table, parts = (), header[2].split(".")
            for depth, part in enumerate(parts, 1):
                table = (*table, part.strip())
                lines.setdefault(table, number)
                if header[1] == "[[" and depth == len(parts):
                    entries[table] += 1
                if entries[table]:
                    table = (*table, entries[table] - 1)
            lines.setdefault(table, number)
        elif key := _KEY.match(line):
            lines.setdefault((*table, key[1]), number)
    return lines
