"""How one number of a sample is stored, and its conversion to float32."""

import re
from dataclasses import dataclass

import numpy as np

FORMAT_HELP = "cf32, cs16, cs8, cu8 or a complex SigMF datatype such as ci16_be"
# What GNU Radio, UHD, numpy, Universal Radio Hacker and bladeRF-cli call the same things.
_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "complex64": "cf32",
    "fc64": "cf64",
    "complex128": "cf64",
    "sc16": "ci16",
    "sc8": "ci8",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    "sc8q7": "ci8",
}
_NAME = re.compile(r"([cr]?)(f32|f64|[ius](?:8|16|32))(_le|_be)?")


@dataclass(frozen=True)
class Encoding:
    kind: str  # "f" float, "i" signed or "u" unsigned
    bits: int
    big_endian: bool = False
    is_complex: bool = True
    used_bits: int | None = None  # of a signed integer, if full scale is below its type's

    @property
    def name(self) -> str:
        """The SigMF datatype."""
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def sample_bytes(self) -> int:
        return 2 * self.bits // 8

    def is_stored_as(self, number: type | np.dtype) -> bool:
        """Whether the bytes are an array of this type as they stand."""
        return self.bits != 24 and not self.used_bits and self.stored_type == number

    @property
    def stored_type(self) -> np.dtype:
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")

    def decode(self, raw: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, float32, from the bytes of as many numbers. An integer's full scale is 1."""
        if self.bits == 24:
            padded = np.zeros((len(raw) // 3, 4), np.uint8)
            padded[:, 1:] = raw.reshape(-1, 3)
            return Encoding(self.kind, 32).decode(padded.ravel(), out)
        numbers = raw.view(self.stored_type).reshape(out.shape)
        if self.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return np.copyto(out, numbers)
        if self.kind == "u":
            # Flipping the top bit is exact, where subtracting in float32 would round 32 bits.
            numbers = (numbers ^ (1 << self.bits - 1)).view(f"i{self.bits // 8}")
        out[...] = numbers
        out *= np.float32(2.0 ** (1 - (self.used_bits or self.bits)))


def parse_encoding(name: str) -> Encoding | None:
    """The encoding with this name, little-endian unless it says otherwise; None if unknown."""
    name = name.strip().lower()
    if name == "sc16q11":
        return Encoding("i", 16, used_bits=12)
    found = _NAME.fullmatch(_ALIASES.get(name, name))
    if not found:
        return None
    kind, bits = found[2][0].replace("s", "i"), int(found[2][1:])
    return Encoding(kind, bits, found[3] == "_be" and bits > 8, found[1] == "c")
