"""SigMF pairs, archives and collections.

The sigmf package is not used here: importing it takes 0.2 s, it misplaces samples when several
captures have header bytes, and it reads across gaps silently.
"""

import json
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from bsn_rx.io.recordings.encoding import parse_encoding
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Hints, Span, Track, not_iq, samples_to_end, warn_truncated
from bsn_rx.model.errors import InputError
from bsn_rx.model.text import decode_text

log = logging.getLogger(__name__)
META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
MAX_METADATA_BYTES = 64 << 20
# Finds a file by its path, on disk or in an archive.
Finder = Callable[[PurePosixPath], Source]


def read_collection(path: PurePosixPath, find: Finder, hints: Hints) -> list[Track]:
    """The tracks of a collection's streams, in its order."""
    source = find(path)
    streams = _section(_read_json(source), "collection", source.name).get("core:streams")
    if not isinstance(streams, list) or not streams:
        raise InputError(f"{source.name} lists no recordings in `core:streams`")
    tracks = []
    for stream in streams:
        # Before SigMF 1.2 a stream was the pair [name, hash].
        name = stream[0] if isinstance(stream, list) and stream else stream
        name = name.get("name") if isinstance(name, dict) else name
        if not isinstance(name, str):
            raise InputError(f"{source.name}: each of `core:streams` needs a `name`")
        track = read_pair(path.parent / (name.removesuffix(META) + META), find, hints)
        tracks.append(replace(track, paths=(Path(source.name), *track.paths)))
    return tracks


def read_pair(path: PurePosixPath, find: Finder, hints: Hints) -> Track:
    """The track that the metadata file at `path` describes."""
    meta = find(path)
    document = _read_json(meta)
    fields = _section(document, "global", meta.name)
    major = str(fields.get("core:version", "1")).lstrip("v").partition(".")[0]
    if major not in ("0", "1"):
        raise InputError(f"{meta.name} is SigMF {major}, and this release reads SigMF 1")
    datatype = fields.get("core:datatype")
    encoding = parse_encoding(str(datatype)) if datatype else hints.encoding
    if encoding is None:
        raise InputError(f"{meta.name}: `core:datatype` is {datatype!r}, not a SigMF datatype")
    if not encoding.is_complex:
        raise not_iq(meta.name, f"its datatype is {datatype}")
    if fields.get("core:metadata_only"):
        raise InputError(f"{meta.name} is marked as metadata only, so it has no samples")
    channels = _count(fields, "core:num_channels", meta.name, hints.channels or 1)
    if not channels:
        raise InputError(f"{meta.name}: `core:num_channels` must be 1 or more")
    captures = document.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(entry, dict) for entry in captures):
        raise InputError(f"{meta.name}: `captures` must be a list of objects")

    dataset = fields.get("core:dataset")
    data = find(path.parent / str(dataset) if dataset else path.with_suffix(DATA))
    spans = _spans(fields, captures, meta.name, data, channels * encoding.sample_bytes)
    tunings = [_number(capture, "core:frequency", meta.name) for capture in captures]
    if len(set(tunings) - {None}) > 1:
        log.warning("%s is retuned between captures; reading it as one signal", meta.name)
    rate_hz = _number(fields, "core:sample_rate", meta.name)
    paths = (Path(meta.name), Path(data.name))
    return Track(data, paths, encoding, channels, spans, rate_hz, tunings[0])


def _spans(
    fields: dict[str, Any], captures: list[dict[str, Any]], name: str, data: Source, stride: int
) -> tuple[Span, ...]:
    captures = sorted(captures, key=lambda capture: _count(capture, "core:sample_start", name))
    starts = [_count(capture, "core:sample_start", name) for capture in captures]
    # Indices should include `core:offset`, but many writers count from the start of the file.
    origin = _count(fields, "core:offset", name)
    origin = origin if starts[0] >= origin else 0
    trailing = _count(fields, "core:trailing_bytes", name)
    headers = 0
    lead = _count(captures[0], "core:global_index", name, starts[0]) - starts[0]
    spans = [Span(origin + lead, starts[0] - origin, 0)]
    for capture, start, end in zip(captures, starts, [*starts[1:], None], strict=True):
        # The sample clock's lead over the file grows by each loss; it cannot run backwards.
        lead = max(lead, _count(capture, "core:global_index", name, start + lead) - start)
        headers += _count(capture, "core:header_bytes", name)
        offset = headers + (start - origin) * stride
        spans.append(Span(start + lead, 0 if end is None else end - start, offset))

    size = math.inf if data.size is None else data.size - trailing
    if spans[-1].offset > size > 0:
        warn_truncated(data.name, "its metadata describes captures beyond its end")
        spans = [span for span in spans if span.offset <= size]
    last = spans.pop()
    rest = samples_to_end(data, last.offset, stride, trailing)
    spans.append(Span(last.time, min(rest, last.samples or rest), last.offset))
    return tuple(span for span in spans if span.samples and size > 0)


def _read_json(source: Source) -> dict[str, Any]:
    if source.size is None or source.size > MAX_METADATA_BYTES:
        raise InputError(f"{source.name} must be a file of at most {MAX_METADATA_BYTES >> 20} MiB")
    text = decode_text(source.read(0, source.size), source.name)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name} is not valid JSON: {error}") from None
    return document if isinstance(document, dict) else {}


def _section(document: dict[str, Any], key: str, name: str) -> dict[str, Any]:
    if not isinstance(document.get(key), dict):
        raise InputError(f"{name} is not SigMF metadata: it has no `{key}` object")
    return document[key]


def _number(fields: dict[str, Any], key: str, name: str) -> float | None:
    if fields.get(key) is None:
        return None
    try:
        if math.isfinite(value := float(fields[key])):
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: `{key}` is {fields[key]!r:.40}, not a number")


def _count(fields: dict[str, Any], key: str, name: str, default: int = 0) -> int:
    value = _number(fields, key, name)
    if value is None:
        return default
    if not (0 <= value < 2**64 and value.is_integer()):
        raise InputError(f"{name}: `{key}` is {fields[key]!r:.40}, not a count")
    # A float would round an index that counts from the epoch.
    return fields[key] if isinstance(fields[key], int) else int(value)
