"""Examines a recording or samples in memory, and says why they may give no readings."""

from collections.abc import Iterator

import numpy as np

from bsn_rx.dsp.analysis.survey import BLOCK_SAMPLES, Survey, survey
from bsn_rx.io.recordings.doubts import storage_doubt
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk
from bsn_rx.pipeline.diagnosis.advice import advise
from bsn_rx.pipeline.diagnosis.units import hertz, seconds

_DIAGNOSED_SAMPLES = 4 * BLOCK_SAMPLES


def diagnose(recording: Recording, site: Site | None = None) -> list[str]:
    """Advice from the start of a recording, also of a pipe that has been read to its end."""
    found, advice = examine(recording, 0, min(_DIAGNOSED_SAMPLES, recording.repeatable), site)
    if found.samples < (recording.samples or 0):
        duration = seconds(found.samples / recording.sample_rate_hz)
        advice.append(f"That is the first {duration}; `bsn inspect --start N` looks further on.")
    return advice


def diagnose_samples(
    samples: np.ndarray, sample_rate_hz: float, site: Site | None = None
) -> list[str]:
    """Advice from complex [n, antennas], which should span a few frames."""
    samples = np.asarray(samples[:_DIAGNOSED_SAMPLES], np.complex64)
    blocks = (samples[at : at + BLOCK_SAMPLES] for at in range(0, len(samples), BLOCK_SAMPLES))
    return advise(survey(map(Chunk, blocks), sample_rate_hz, samples.shape[1]), site)


def examine(
    recording: Recording, start: int, count: int, site: Site | None = None
) -> tuple[Survey, list[str]]:
    """Findings and advice for up to `count` samples from `start`."""
    doubt = storage_doubt(recording, site.link if site else None)
    found = survey(_excerpt(recording, start, count), recording.sample_rate_hz, recording.channels)
    # Whatever else seems wrong with samples that are misread would mislead.
    if doubt:
        return found, [doubt]
    advice = advise(found, site)
    tuned_hz = recording.carrier_hz
    if site and tuned_hz and abs(tuned_hz - site.link.carrier_hz) > recording.sample_rate_hz / 2:
        advice.append(
            f"The recording was tuned to {hertz(tuned_hz)}, but the site's `carrier_hz` is "
            f"{hertz(site.link.carrier_hz)}. Check that they belong together."
        )
    return found, advice


def _excerpt(recording: Recording, start: int, count: int) -> Iterator[Chunk]:
    for chunk in recording.chunks(min(count, 1 << 14), start):
        yield Chunk(chunk.samples[:count], chunk.lost_before)
        count -= len(chunk.samples)
        if count <= 0:
            return
