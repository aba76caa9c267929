"""The `[[payload]]` tables, which turn a packet's bytes into named values."""

import math
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Annotated, Literal

from pydantic import Field

from bsn_rx.model.errors import InputError
from bsn_rx.model.table import Table

_STRUCT_CODES = {
    "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
FieldType = Literal[
    "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
Value = int | float | None  # None where a tag sent NaN or infinity, or too short a payload
Reader = Callable[[bytes], Value]


class PayloadField(Table):
    """One number in the payload. Its value is the stored number times `scale`, plus `bias`."""

    name: str = Field(min_length=1, max_length=100)
    type: FieldType
    offset: int = Field(default=0, ge=0)  # of its first byte
    byte_order: Literal["big", "little"] = "big"
    scale: float = Field(default=1.0, ge=-1e30, le=1e30)
    bias: float = Field(default=0.0, ge=-1e30, le=1e30)
    unit: str = Field(default="", max_length=100)
    tags: tuple[Annotated[int, Field(ge=1, le=65535)], ...] | None = None  # None means all


class PayloadDecoder:
    """Raises InputError for fields that do not fit the payload, or that give a tag a name twice."""

    def __init__(self, fields: Sequence[PayloadField], payload_bytes: int) -> None:
        _check(fields, payload_bytes)
        self._fields = [
            (field, _if_present(field), None if field.tags is None else frozenset(field.tags))
            for field in fields
        ]

    def fields(self, tag: int) -> list[tuple[PayloadField, Reader]]:
        """What this tag sends, each with the function that reads it from a payload."""
        return [(field, read) for field, read, tags in self._fields if tags is None or tag in tags]

    def values(self, tag: int, payload: bytes) -> dict[str, Value]:
        return {field.name: read(payload) for field, read in self.fields(tag)}


def _check(fields: Sequence[PayloadField], payload_bytes: int) -> None:
    for field in fields:
        if (end := field.offset + _layout(field).size) > payload_bytes:
            raise InputError(
                f"[[payload]] {field.name!r}: {field.type} at offset {field.offset} needs {end} "
                f"bytes, but `payload_bytes` is {payload_bytes}"
            )
    for first, second in combinations(fields, 2):
        if first.name == second.name and (
            first.tags is None or second.tags is None or set(first.tags) & set(second.tags)
        ):
            raise InputError(
                f"[[payload]] {first.name!r} is described twice for the same tag: "
                "rename one, or give them separate `tags`"
            )


def _layout(field: PayloadField) -> struct.Struct:
    return struct.Struct((">" if field.byte_order == "big" else "<") + _STRUCT_CODES[field.type])


def _if_present(field: PayloadField) -> Reader:
    """Gen2 replies come in several lengths, so a payload may end before the field does."""
    read, end = _reader(field), field.offset + _layout(field).size
    return lambda payload: read(payload) if len(payload) >= end else None


def _reader(field: PayloadField) -> Reader:
    unpack, offset = _layout(field).unpack_from, field.offset
    if field.type.startswith("float"):
        # A float32 holds about 7 digits; more would print 21.1 as 21.100000381469727.
        digits = ".7g" if field.type == "float32" else ".17g"

        def read_float(payload: bytes) -> Value:
            value = unpack(payload, offset)[0] * field.scale + field.bias
            return float(format(value, digits)) if math.isfinite(value) else None

        return read_float

    # Exact arithmetic on the decimals as typed: 2111 * 0.01 is 21.11, not 21.110000000000003.
    scale, bias = Fraction(repr(field.scale)), Fraction(repr(field.bias))
    divisor = math.lcm(scale.denominator, bias.denominator)
    factor, term = int(scale * divisor), int(bias * divisor)
    if divisor == 1:
        return lambda payload: unpack(payload, offset)[0] * factor + term
    return lambda payload: (unpack(payload, offset)[0] * factor + term) / divisor
