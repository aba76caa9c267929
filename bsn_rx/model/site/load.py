"""Reads site files, and names each mistake with its place."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.checks import contradictions
from bsn_rx.model.site.model import MAX_CORES, MAX_TAGS, SITE_VERSION, Site, Tag
from bsn_rx.model.site.problems import Place, Problem, explain, report
from bsn_rx.model.text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_SITE_BYTES = 16 << 20
# What word processors and web pages put in; TOML allows neither outside strings and comments.
_ODD_SPACES = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\u00a0\u200b\u202f\u3000]""")
_SYNTAX_HINTS = (
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"[“”‘’„]", 'use straight quotes, as in "text"'),
    (r"[−–]", "use the plain minus sign, -"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"=\s*-?[\d.]+(e-?\d+)?\s*[a-df-zA-DF-Zµ]", "leave out the unit, which the key names"),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "put a digit on each side of the decimal point"),
    (r"=\s*-?0\d", "leave out leading zeros"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"^\s*\[(cores|tags|payload)\]", "use double brackets, once for each entry"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
)


def load_site(path: str | Path) -> Site:
    """The site in a file. Raises InputError with every mistake found."""
    if Path(path).suffix.startswith(".sigmf"):
        raise InputError(f"{path} is a recording: the site file comes first")
    return parse_site(read_text(path, MAX_SITE_BYTES), str(path))


def parse_site(text: str, name: str) -> Site:
    """The site in TOML text; `name` stands for it in errors."""
    # Counting headers first refuses an oversized site without the seconds that parsing takes.
    for table, limit in (("cores", MAX_CORES), ("tags", MAX_TAGS)):
        if text.count(f"\n[[{table}]]") > limit:
            raise InputError(f"{name} has more than the limit of {limit} {table}: split the site")
    tables = _parse_toml(text, name)
    if not tables:
        raise InputError(f"{name} is empty: `bsn init` writes a site file to start from")
    version = tables.get("version")
    if isinstance(version, int) and version > SITE_VERSION:
        raise InputError(
            f"{name} is a version {version} site file, and this release reads up to version "
            f"{SITE_VERSION}: upgrade bsn-rx"
        )
    problems: list[Problem]
    try:
        site = Site.model_validate(tables)
    except ValidationError as error:
        problems = explain(error)
    else:
        problems = _by_table(contradictions(site), tables.get("tags", []))
    if problems:
        raise InputError(report(problems, name, text, tables))
    return site


def _by_table(problems: Iterable[Problem], tag_tables: list[dict[str, Any]]) -> list[Problem]:
    """A table may hold a range of tags. Point at the tables, and give each place one problem."""
    sizes = [Tag.model_validate(table).count if "last_id" in table else 1 for table in tag_tables]
    table_of = [index for index, size in enumerate(sizes) for _ in range(size)]

    def moved(place: Place) -> Place:
        if place[:1] != ("tags",) or len(place) < 2:
            return place
        return "tags", table_of[int(place[1])], *place[2:]

    first: dict[Place, Problem] = {}
    for each in problems:
        place = moved(each.place)
        first.setdefault(place, Problem(place, each.text, moved(each.other or ())))
    return list(first.values())


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    if not text.isascii():
        text = _ODD_SPACES.sub(lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text + "\n")
    except RecursionError:
        raise InputError(f"{name} nests brackets too deeply to be a site file") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{name} is not valid TOML: {error}") from None
        line = (text + "\n").split("\n")[int(found[2]) - 1].strip()[:80]
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        cause = next(hints, found[1][:1].lower() + found[1][1:])
        if found[1].startswith("Cannot overwrite"):
            cause = "this key is given twice; is a [[table]] line missing above it?"
        raise InputError(f"{name}, line {found[2]}: `{line}` is not valid TOML: {cause}") from None
