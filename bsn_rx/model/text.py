"""Reads text files as editors and spreadsheets save them."""

import codecs
import sys
from pathlib import Path

from bsn_rx.model.errors import InputError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: str | Path, limit_bytes: int) -> str:
    """The text of a file, or of standard input for `-`, with plain line ends and no mark."""
    name = "standard input" if str(path) == "-" else str(path)
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit_bytes + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit_bytes + 1)
    except OSError as error:
        raise unreadable(name, error) from None
    if len(data) > limit_bytes:
        raise InputError(
            f"{name} is larger than the limit of {limit_bytes / 2**20:.3g} MiB: "
            "check that it is the right file"
        )
    return decode_text(data, name)


def unreadable(name: str | Path, error: OSError) -> InputError:
    """The error for an input that could not be opened."""
    return InputError(f"cannot read {name}: {(error.strerror or str(error)).lower()}")


def decode_text(data: bytes, name: str) -> str:
    """Decode UTF-8, -16 or -32. Code pages cannot be told apart, so they are refused."""
    encoding = _encoding(data)
    text = data.decode(encoding, "replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file: check the order of the arguments")
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _plain_lines(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} "
            "text: save the file as UTF-8"
        ) from None
    # Old Windows tools end a file with Ctrl-Z.
    return _plain_lines(text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _plain_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
