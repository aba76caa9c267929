"""Opens recordings: squares the files with the user's flags and refuses what is not IQ."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings import sigmf
from bsn_rx.io.recordings.encoding import FORMAT_HELP, parse_encoding
from bsn_rx.io.recordings.identify import read_tracks
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.recordings.track import Hints, Track, not_iq
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)
MAX_CHANNELS = 1024
MAX_RATE_HZ = 1e11


def open_recording(
    spec: str | Path | Sequence[str | Path],
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
) -> Recording:
    """One core's recording: a path, `-` for standard input, or several paths side by side."""
    hints = make_hints(rate_hz, format, channels)
    paths = distinct_recordings([spec] if isinstance(spec, str | Path) else spec)
    return join_tracks([track for path in paths for track in open_tracks(path, hints)])


def make_hints(rate_hz: float | None, format: str | None, channels: int | None) -> Hints:
    encoding = None if format is None else parse_encoding(format)
    if format is not None and not (encoding and encoding.is_complex):
        fault = "is real-valued, not IQ" if encoding else "is not a sample type"
        raise InputError(f"--format {format} {fault}: give {FORMAT_HELP}")
    if rate_hz is not None and not 1 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"--rate {rate_hz:g} is outside 1 to {MAX_RATE_HZ:g} samples a second")
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"--channels {channels} is outside 1 to {MAX_CHANNELS}")
    return Hints(rate_hz, encoding, channels)


def distinct_recordings(specs: Sequence[str | Path]) -> list[Path]:
    """Drops the metadata file where a wildcard has listed it beside its samples."""
    paths = [Path(spec) for spec in specs]
    if not paths:
        raise InputError("no recording is given: name at least one file")
    if paths.count(Path("-")) > 1:
        raise InputError("standard input (-) can be read only once: name the other recordings")
    listed = set(paths)
    samples_suffix = {sigmf.META: sigmf.DATA, ".hdr": ""}
    return [
        path
        for path in paths
        if path.suffix not in samples_suffix
        or path.with_suffix(samples_suffix[path.suffix]) not in listed
    ]


def open_tracks(path: Path, hints: Hints) -> list[Track]:
    """The tracks at `path`, each with samples and a rate."""
    return [_settle(track, hints) for track in read_tracks(path, hints)]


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
    name = first.source.name + (f" and {len(tracks) - 1} more" if len(tracks) > 1 else "")
    recording = Recording(name, tracks, first.sample_rate_hz)
    _refuse_real_samples(recording)
    return recording


def _refuse_real_samples(recording: Recording) -> None:
    """Catches a real signal saved in a complex format, or mono sound saved as stereo."""
    chunk = next(recording.chunks(2048), None)
    if chunk is None:
        raise InputError(f"{recording.name} is empty: it has no whole sample")
    i, q = chunk.samples.real, chunk.samples.imag
    for evidence, holds in (("Q is always 0", not q.any()), ("Q equals I", np.array_equal(i, q))):
        # Silence or a noiseless test carrier also has no Q of its own, but takes few values.
        if holds and len(np.unique(i)) > 64:
            raise not_iq(recording.name, evidence)
