"""The result of one check."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "note", "FAIL"]
    subject: str
    fact: str
    fix: str = ""

    def __str__(self) -> str:
        line = f"{self.level:<4}  {self.subject}: {self.fact}"
        return f"{line}\n      fix: {self.fix}" if self.fix else line
