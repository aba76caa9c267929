"""Opens recordings: squares the files with the user's flags and refuses what is not IQ."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings import sigmf
from bsn_rx.io.recordings.arrays import read_array
from bsn_rx.io.recordings.encoding import FORMAT_HELP, parse_encoding
from bsn_rx.io.recordings.identify import read_tracks
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.recordings.track import MAX_CHANNELS, Hints, Span, Track, not_iq
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)
MAX_RATE_HZ = 1e11
_SAMPLES_SUFFIXES = {sigmf.META: [sigmf.DATA], ".hdr": [""], ".txt": [".C16", ".C8", ".c16", ".c8"]}
Spec = str | Path | np.ndarray
Item = Sequence[Path] | np.ndarray
"""A file, or its consecutive parts, or samples in memory."""


def open_recording(
    spec: Spec | Sequence[Spec],
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
    planar: bool = False,
    parts: bool = False,
    skip: Sequence[int] = (),
) -> Recording:
    """One core's recording: a path, `-` for standard input, an array, or several side by side."""
    hints = make_hints(rate_hz, format, channels, planar)
    items = list_items([spec] if isinstance(spec, Spec) else spec, 1 if parts else None)
    tracks = [track for item in items for track in open_tracks(item, hints)]
    return join_tracks(skip_samples([tracks], skip)[0])


def make_hints(
    rate_hz: float | None, format: str | None, channels: int | None, planar: bool
) -> Hints:
    encoding = None if format is None else parse_encoding(format)
    if format is not None and not (encoding and encoding.is_complex):
        fault = "is real-valued, not IQ" if encoding else "is not a sample type"
        raise InputError(f"--format {format} {fault}: give {FORMAT_HELP}")
    if rate_hz is not None and not 1 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"--rate {rate_hz:g} is outside 1 to {MAX_RATE_HZ:g} samples a second")
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"--channels {channels} is outside 1 to {MAX_CHANNELS}")
    return Hints(rate_hz, encoding, channels, planar=planar)


def list_items(specs: Sequence[Spec], wholes: int | None) -> list[Item]:
    """`wholes` is the number of recordings that the files are parts of, if they are."""
    if not len(specs):
        raise InputError("no recording is given: name at least one file")
    paths = [Path(spec) for spec in specs if not isinstance(spec, np.ndarray)]
    if paths.count(Path("-")) > 1:
        raise InputError("standard input (-) can be read only once: name the other recordings")
    companions = _companions(paths)
    if wholes is None:
        items = (spec if isinstance(spec, np.ndarray) else [Path(spec)] for spec in specs)
        return [item for item in items if isinstance(item, np.ndarray) or item[0] not in companions]
    if len(paths) < len(specs):
        raise InputError("only files can be parts: join arrays with numpy.concatenate")
    paths = [path for path in paths if path not in companions]
    each, spare = divmod(len(paths), wholes)
    if spare:
        raise InputError(
            f"--parts needs as many files for each of {wholes} cores, one core's after another's, "
            f"but got {len(paths)}"
        )
    return [paths[at : at + each] for at in range(0, len(paths), each)]


def _companions(paths: Sequence[Path]) -> set[Path]:
    """The metadata files that a wildcard has listed beside their samples."""
    listed = set(paths)
    return {
        path
        for path in paths
        for suffix in _SAMPLES_SUFFIXES.get(path.suffix.lower(), ())
        if path.with_suffix(suffix) in listed
    }


def open_tracks(item: Item, hints: Hints) -> list[Track]:
    """Each with samples and a rate."""
    if not isinstance(item, np.ndarray):
        tracks = read_tracks(item, hints)
    elif hints.rate_hz:
        tracks = [read_array(item, "the array")]
    else:
        raise InputError("an array does not say its sample rate: pass `rate_hz`")
    # A file that holds its antennas one after another is a track for each.
    if len({track.source.name for track in tracks}) == 1 and hints.channels == len(tracks) > 1:
        hints = replace(hints, channels=None)
    return [_settle(track, hints) for track in tracks]


def skip_samples(groups: list[list[Track]], skip: Sequence[int]) -> list[list[Track]]:
    """Leaves out the first samples of each antenna; `skip` runs through all the groups."""
    antennas = sum(track.channels for group in groups for track in group)
    if not len(skip):
        return groups
    if len(skip) != antennas or min(skip) < 0:
        raise InputError(f"--skip needs a count of samples for each of {antennas} antennas")
    counts = iter(skip)

    def shifted(track: Track) -> Track:
        count, *others = {next(counts) for _ in range(track.channels)}
        if others:
            raise InputError(
                f"--skip cannot shift the antennas within {track.source.name} against each other: "
                "save each to a file of its own"
            )
        cuts = [
            min(max(count - span.time + track.spans[0].time, 0), span.samples)
            for span in track.spans
        ]
        spans = tuple(
            Span(span.time + cut - count, span.samples - cut, span.offset + cut * track.stride)
            for span, cut in zip(track.spans, cuts, strict=True)
        )
        return replace(track, spans=spans, skipped=count)

    return [[shifted(track) for track in group] for group in groups]


def _settle(track: Track, hints: Hints) -> Track:
    name, stated_hz = track.source.name, track.sample_rate_hz
    if not any(span.samples for span in track.spans):
        raise InputError(f"{name} is empty: it has no whole sample")
    if track.channels > MAX_CHANNELS:
        raise InputError(f"{name} has {track.channels} channels; the limit is {MAX_CHANNELS}")
    for flag, given, stated in (
        ("--format", hints.encoding and hints.encoding.name, track.encoding.name),
        ("--channels", hints.channels, track.channels),
    ):
        if given and given != stated:
            raise InputError(f"{flag} says {given}, but {name} says {stated}: leave out {flag}")
    rate_hz = hints.rate_hz or stated_hz
    if not rate_hz:
        raise InputError(f"{name} does not say its sample rate: pass --rate, as in --rate 1e6")
    if not 1 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{name} gives a sample rate of {rate_hz:g} Hz: pass --rate")
    if stated_hz and not math.isclose(stated_hz, rate_hz):
        log.warning("%s says %.9g samples a second; using --rate %.9g", name, stated_hz, rate_hz)
    return replace(track, sample_rate_hz=float(rate_hz))


def join_tracks(tracks: Sequence[Track]) -> Recording:
    """The recording whose antennas are those of `tracks`, from `open_tracks`, in order."""
    first = tracks[0]
    for track in tracks:
        if track.sample_rate_hz != first.sample_rate_hz:
            raise InputError(
                f"{first.source.name} and {track.source.name} are antennas of one core but have "
                f"different sample rates, {first.sample_rate_hz:g} and {track.sample_rate_hz:g} Hz"
            )
    assert first.sample_rate_hz
    others = len({track.source.name for track in tracks}) - 1
    name = first.source.name + (f" and {others} more" if others else "")
    recording = Recording(name, tracks, first.sample_rate_hz)
    _refuse_real_samples(recording)
    return recording


def _refuse_real_samples(recording: Recording) -> None:
    """Catches a real signal saved in a complex format, or mono sound saved as stereo."""
    chunk = next(recording.chunks(2048), None)
    if chunk is None:
        raise InputError(f"{recording.name} is empty: it has no whole sample")
    finite = chunk.samples[np.isfinite(chunk.samples)]
    i, q = finite.real, finite.imag
    for evidence, holds in (("Q is always 0", not q.any()), ("Q equals I", np.array_equal(i, q))):
        # Silence or a noiseless test carrier also has no Q of its own, but takes few values.
        if holds and len(np.unique(i)) > 64:
            raise not_iq(recording.name, evidence)
