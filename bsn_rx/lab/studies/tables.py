"""From a sweep's rows to the tables in the docs."""

from collections.abc import Sequence
from typing import Any

from bsn_rx.lab.sweep import Row


def where(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def total(rows: Sequence[Row], column: str) -> int:
    return sum(row[column] for row in rows)


def share(rows: Sequence[Row], column: str = "delivered") -> float:
    """Of all the packets sent in these rows."""
    return total(rows, column) / max(1, total(rows, "sent"))


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
