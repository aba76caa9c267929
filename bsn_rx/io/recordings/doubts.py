"""Tries other ways to read the same bytes, and names one that makes far more sense of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsn_rx.dsp.analysis.storage import coding_cost, delay, surprise
from bsn_rx.io.recordings.encoding import Encoding
from bsn_rx.io.recordings.interleaving import SOMEWHAT_UNLIKE, doubted_channels, likely_channels
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.recordings.track import Track, planes
from bsn_rx.model.link import MAX_ANTENNAS, Link

_ENCODINGS = {
    "cs16": Encoding("i", 16),
    "cf32": Encoding("f", 32),
    "cs8": Encoding("i", 8),
    "cu8": Encoding("u", 8),
    "cf64": Encoding("f", 64),
    "ci32": Encoding("i", 32),
    "cu16": Encoding("u", 16),
    "ci16_be": Encoding("i", 16, big_endian=True),
    "cf32_be": Encoding("f", 32, big_endian=True),
}
_TESTED_BYTES, _FEWEST_BYTES = 1 << 17, 1 << 12
_TESTED_SAMPLES, _FEWEST_SAMPLES = 1 << 17, 1 << 11
_CLEARLY_CHEAPER = 0.25  # bits a byte
# A delay of a quarter of a symbol does little harm. This stands for it where there is no site.
_USUAL_DELAY = 24


def storage_doubt(recording: Recording, link: Link | None) -> str | None:
    """What was measured and the flag that mends it; None if the reading of the files holds up."""
    return (
        misread(recording, link) or _interleaved(recording, link) or _out_of_step(recording, link)
    )


def misread(recording: Recording, link: Link | None) -> str | None:
    """As `storage_doubt`, for the sample type and layout alone."""
    other = next(filter(None, map(_other_encoding, recording.tracks)), None)
    return other or _antennas_in_turn(recording, link)


def _other_encoding(track: Track) -> str | None:
    head = track.source.read(0, _TESTED_BYTES) if track.is_raw else b""
    # Zeros are the same in every type.
    rows = np.frombuffer(head, np.uint8, len(head) & ~15).reshape(-1, 16)
    raw = rows[rows.any(1)].tobytes()
    if len(raw) < _FEWEST_BYTES:
        return None

    def cost(encoding: Encoding) -> float:
        return coding_cost(np.frombuffer(raw, encoding.stored_type))

    costs = {name: cost(encoding) for name, encoding in _ENCODINGS.items()}
    own, least = cost(track.encoding), min(costs.values())
    if not least < own - _CLEARLY_CHEAPER:
        return None
    # The first in the table is the most usual.
    likely = next(name for name, each in costs.items() if each <= least + 0.05)
    return (
        f"The samples look like {likely}, not {track.encoding.name}: read that way they run "
        f"smoothly, with {costs[likely]:.1f} unpredictable bits in a byte against "
        f"{min(own, 8):.1f}. Pass --format {likely}."
    )


def _antennas_in_turn(recording: Recording, link: Link | None) -> str | None:
    """A file of antennas one after another looks like one antenna that repeats itself."""
    track, *others = recording.tracks
    if others or not (track.is_raw and track.source.size):
        return None
    stream = next(recording.chunks(_FEWEST_BYTES * 2)).samples.reshape(-1, 1)
    # Only a carrier, with its steady level, shows the seams between antennas.
    low, usual = np.quantile(np.nan_to_num(np.abs(stream)), [0.2, 0.5])
    if low < 0.6 * usual or likely_channels(stream, SOMEWHAT_UNLIKE) != 1:
        return None
    # From the most, since the halves of a file of four antennas match too.
    for antennas in range(MAX_ANTENNAS, 1, -1):
        samples, spare = divmod(track.source.size, antennas * track.encoding.sample_bytes)
        if spare or samples < _FEWEST_SAMPLES:
            continue
        whole = replace(track, channels=antennas, spans=(replace(track.spans[0], samples=samples),))
        turned = Recording(recording.name, planes(whole), recording.sample_rate_hz)
        delays = _delays(turned, _TESTED_SAMPLES // 4, link) if _has_seams(turned) else [None]
        if all(each == 0 for each in delays):
            channels = f" --channels {antennas}" * (antennas != track.channels)
            return (
                f"The file seems to hold {antennas} antennas one after another, not interleaved: "
                f"its {antennas} equal parts show the same signal at the same moments. "
                f"Pass --planar{channels}."
            )
    return None


def _has_seams(turned: Recording) -> bool:
    """Whether each antenna's start breaks with the end of the one before. Frames may be alike."""
    starts, ends = (next(turned.chunks(256, at)).samples for at in (0, turned.repeatable - 256))
    seams = [np.abs(surprise(each)) for each in np.vstack([ends[:, :-1], starts[:, 1:]]).T]
    return all(seam[254] > 4 * np.median(seam) for seam in seams)


def _interleaved(recording: Recording, link: Link | None) -> str | None:
    """With a site, this is asked only of a recording that decodes badly, so less will convince."""
    first = Recording(recording.name, recording.tracks[:1], recording.sample_rate_hz)
    likely = doubted_channels(first, SOMEWHAT_UNLIKE) if link else doubted_channels(first)
    if not likely:
        return None
    seen = f"The samples look like {likely} interleaved antenna{'s' * (likely > 1)}"
    if len(recording.tracks) > 1:
        return (
            f"{seen} in each file. If the files are consecutive parts of one recording, pass "
            f"--parts; otherwise pass --channels {likely}."
        )
    cure = "Correct `antennas` in the site file" if link else f"Pass --channels {likely}"
    return f"{seen}, not {first.channels}. {cure}, or pass --channels {first.channels} if not."


def _out_of_step(recording: Recording, link: Link | None) -> str | None:
    if recording.channels == 1:
        return None
    delays = [0, *(each or 0 for each in _delays(recording, _TESTED_SAMPLES, link))]
    if not any(delays):
        return None
    skips = [each - min(delays) for each in delays]
    late, early = int(np.argmax(skips)), int(np.argmin(skips))
    cure = "Start the radios on one clock edge, as `bsn run` does"
    if all(track.channels == 1 for track in recording.tracks):
        total = [skip + track.skipped for skip, track in zip(skips, recording.tracks, strict=True)]
        cure = f"Pass --skip {','.join(map(str, total))} for this core's antennas to line them up"
    return (
        f"The antennas are out of step: the same signal comes {max(skips)} samples later on "
        f"antenna {late} than on antenna {early}, counting from 0. {cure}."
    )


def _delays(recording: Recording, count: int, link: Link | None) -> Iterator[int | None]:
    """Of each antenna but the first, against the first, in samples."""
    usual = int(link.symbol_s * recording.sample_rate_hz / 4) if link else _USUAL_DELAY
    first, *others = next(recording.chunks(min(count, recording.repeatable))).samples.T
    return (delay(first, each, usual) if len(first) >= _FEWEST_SAMPLES else None for each in others)
