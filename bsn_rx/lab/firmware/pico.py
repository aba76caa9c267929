"""The Pico tag's config.py, checked by the firmware's own rules."""

import ast
import builtins
from types import SimpleNamespace
from typing import Any

from bsn_rx.lab import bundle
from bsn_rx.model.errors import InputError
from bsn_rx.model.link import Link
from bsn_rx.model.site.model import Tag

_FIRMWARE = bundle.ROOT / "hardware" / "tag"
# What may be suggested when the link is refused.
_SYMBOLS_US = (100, 125, 200, 250, 500, 1000, 10_000)


def is_config(text: str) -> bool:
    return {"TAG_ID", "ENVELOPE_PIN"} <= _assignments(text).keys()


def config(link: Link, tag: Tag, interval_s: float | None, mhz: int | None, earlier: str) -> str:
    """An `earlier` file keeps its comments, and what belongs to the board, such as its pins."""
    if link.timing != "frames" or interval_s:
        raise InputError(
            'the Pico tag answers every frame, so it needs `timing = "frames"` and no `interval_s`'
        )
    text = earlier or (_FIRMWARE / "config.py").read_text()
    symbol_us = round(link.symbol_s * 1e6, 6)
    changes = {
        "TAG_ID": tag.id,
        "TRAINING": tag.training,
        "SUBCHANNEL": tag.subchannel,
        "SYMBOL_US": int(symbol_us) if symbol_us.is_integer() else symbol_us,
        "SUBCARRIERS": link.subcarriers,
        "TRAINING_LENGTH": link.training_length,
        "PAYLOAD_BYTES": link.payload_bytes,
        "STRETCH_SYMBOLS": link.stretch_symbols,
    } | ({"SYSTEM_MHZ": mhz} if mhz else {})
    text = _with_values(text, changes)
    settings = _values(text)
    if fault := _refusal(settings):
        works = [us for us in _SYMBOLS_US if not _refusal(settings | {"SYMBOL_US": us})]
        nearest = min(works, key=lambda us: abs(us - symbol_us), default=None)
        cure = f". It can make `symbol_s = {nearest / 1e6}`" if nearest else ""
        raise InputError(f"the Pico cannot make this link: {fault}{cure}")
    return text


def _refusal(settings: dict[str, Any]) -> str | None:
    """Runs the firmware's timing.py, whose one import is its config."""
    given = vars(builtins) | {"__import__": lambda *_: SimpleNamespace(**settings)}
    timing: dict[str, Any] = {"__builtins__": given, "__name__": "timing"}
    try:
        exec((_FIRMWARE / "timing.py").read_text(), timing)
        timing["check_config"]()
    except ValueError as error:
        return str(error).removeprefix("config.py: ")
    except (AttributeError, TypeError) as error:
        raise InputError(f"config.py lacks a setting, or one is no number: {error}") from None
    return None


def _assignments(text: str) -> dict[str, ast.Assign]:
    try:
        body = ast.parse(text).body
    except SyntaxError:
        return {}
    return {ast.unparse(node.targets[0]): node for node in body if isinstance(node, ast.Assign)}


def _values(text: str) -> dict[str, Any]:
    values = {}
    for name, node in _assignments(text).items():
        try:
            values[name] = ast.literal_eval(node.value)
        except ValueError:
            raise InputError(f"config.py, line {node.lineno}: give {name} a plain value") from None
    return values


def _with_values(text: str, values: dict[str, Any]) -> str:
    for name, value in values.items():
        lines, node = text.encode().splitlines(keepends=True), _assignments(text).get(name)
        if node is None:
            text = f"{text.rstrip()}\n{name} = {value!r}\n"
            continue
        last = node.end_lineno or node.lineno
        remark = lines[last - 1][node.end_col_offset :]
        lines[node.lineno - 1 : last] = [f"{name} = {value!r}".encode() + remark]
        text = b"".join(lines).decode()
    return text
