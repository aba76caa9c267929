"""Numbers and names in words, alike in every output that people read."""

from collections import Counter

from bsn_rx.model.site.payload import PayloadDecoder


def printable(text: str) -> str:
    """Without the control characters that would break a line or command a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def percent(part: float, whole: float) -> str:
    """Rounded down, so that 100.0% means that nothing was lost."""
    return f"{int(1000 * part / whole + 1e-9) / 10:.1f}%" if whole else "-"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_losses(losses: Counter[str]) -> str:
    return "; ".join(f"{cause}: {n:,}" for cause, n in losses.most_common() if n) or "none"


def describe_payload(decoder: PayloadDecoder, tag: int, payload: bytes) -> str:
    """The values with their units, or hex where the site describes none."""
    fields, parts = decoder.fields(tag), []
    for field, read in fields:
        value = read(payload)
        label = field.name if len(fields) > 1 else ""
        parts.append(f"{label} {'-' if value is None else value} {field.unit}".strip())
    return printable(", ".join(parts)) or payload.hex()
