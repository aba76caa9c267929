"""Writes site files."""

from collections.abc import Iterator
from typing import Any

import tomli_w

from bsn_rx.model.site.model import Site


def dump_site(site: Site) -> str:
    """TOML that loads as the same site. Keys that were left to their defaults stay out."""
    tables = site.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
    return "\n".join(table_lines({"version": site.version, **tables})) + "\n"


def table_lines(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Laid out as people write it; tomli_w alone would give each coordinate its own line."""
    nested = {key: value for key, value in table.items() if _holds_tables(value)}
    for key, value in table.items():
        if key not in nested:
            yield f"{_key(key)} = {_value(value)}"
    for key, value in nested.items():
        name = prefix + _key(key)
        for entry in value if isinstance(value, list) else [value]:
            yield ""
            yield f"[[{name}]]" if isinstance(value, list) else f"[{name}]"
            yield from table_lines(entry, f"{name}.")


def _holds_tables(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, dict)


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
