"""Sites built and varied in Python, checked as a site file is."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.errors import InputError
from bsn_rx.model.site import load
from bsn_rx.model.site.checks import contradictions
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.problems import explain, report

SiteSource = Site | Mapping[str, Any] | str | os.PathLike[str]


def load_site(source: SiteSource) -> Site:
    """The site in a file, or in a dict that has the file's tables and keys."""
    if isinstance(source, Site):
        return source
    if isinstance(source, str | os.PathLike):
        return load.load_site(os.fspath(source))
    if not isinstance(source, Mapping):
        raise InputError(f"a site is a path, a dict or a Site, not {type(source).__name__}")
    tables = dict(source)
    try:
        site = Site.model_validate(tables)
    except ValidationError as error:
        problems = explain(error)
    else:
        problems = list(contradictions(site))
    if problems:
        raise InputError(report(problems, "the site", "", tables))
    return site


def example_site(
    cores: int = 1, tags_per_core: int = 20, seed: int = 0, *, antennas: int = 4, **link: Any
) -> Site:
    """The paper's hexagonal cells, with tags at random. Other keywords are keys of `[link]`."""
    if cores < 1 or tags_per_core < 0 or seed < 0:
        raise InputError("a site needs 1 core or more; tags and the seed cannot be negative")
    tables = {
        "link": DEFAULT_LINK.model_dump(exclude_unset=True) | link,
        "cores": [{"id": 1, "antennas": antennas}],
    }
    return paper_site(cores, tags_per_core, seed, antennas=antennas, link=load_site(tables).link)


def vary(site: SiteSource, changes: Mapping[str, Any]) -> Site:
    """A copy with some keys changed, each named by its path, as in `"link.clock_ppm"`.

    `"cores.antennas"` changes every core, and `"cores.0.antennas"` only the first. None removes a
    key, which brings back its default.
    """
    tables = load_site(site).model_dump(mode="json", by_alias=True, exclude_unset=True)
    for path, value in changes.items():
        try:
            _change(tables, path.split("."), value)
        except LookupError:
            raise InputError(f"the site has nothing at `{path}` to change") from None
    return load_site(tables)


def _change(table: Any, path: list[str], value: Any) -> None:
    key, *rest = path
    if isinstance(table, list | tuple) and not key.isdigit():
        if not table:
            raise LookupError
        for entry in table:
            _change(entry, path, value)
    elif isinstance(table, list):
        if rest:
            _change(table[int(key)], rest, value)
        else:
            table[int(key)] = value
    elif not isinstance(table, dict):
        raise LookupError
    elif rest:
        table[key] = {} if table.get(key) is None else table[key]
        _change(table[key], rest, value)
    elif value is None:
        table.pop(key, None)
    else:
        table[key] = copy.deepcopy(value)
