"""Numbers into JSON, which has null for NaN, and out of a query."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bsn_rx.model.errors import InputError


def number(value: float, digits: int = 1) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def numbers(values: np.ndarray, digits: int | None = 1) -> list[Any]:
    rounded = values if digits is None else np.round(values.astype(float), digits)
    return np.where(np.isfinite(values), rounded, None).tolist()  # type: ignore[call-overload]


def whole(query: Mapping[str, str], name: str, default: str = "") -> int:
    text = query.get(name, default)
    if not (text.isdecimal() and len(text) <= 10):
        raise InputError(f"`{name}` must be a whole number, not {text!r}")
    return int(text)
