"""Matches the recordings on a command line to the cores of a site."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bsn_rx.io.recordings.doubts import misread
from bsn_rx.io.recordings.interleaving import doubted_channels
from bsn_rx.io.recordings.open import (
    Item,
    Spec,
    join_tracks,
    list_items,
    make_hints,
    open_tracks,
    skip_samples,
)
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.recordings.track import Track
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Core, Site

log = logging.getLogger(__name__)


def open_for_site(
    site: Site,
    specs: Sequence[Spec],
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
    planar: bool = False,
    parts: bool = False,
    skip: Sequence[int] = (),
) -> list[Recording]:
    """A recording for each of `site.receivers`, from one file per core or one per antenna."""
    cores, hints = site.receivers, make_hints(rate_hz, format, channels, planar)
    items = list_items(specs, len(cores) if parts else None)
    if len(items) == len(cores):
        groups = [
            open_tracks(item, replace(hints, site_channels=core.antennas))
            for item, core in zip(items, cores, strict=True)
        ]
        _warn_if_shuffled(items, cores)
    else:
        tracks = [track for item in items for track in open_tracks(item, hints)]
        groups = _deal(tracks, cores, len(items))
    recordings = [join_tracks(group) for group in skip_samples(groups, skip)]
    for recording, core in zip(recordings, cores, strict=True):
        if recording.channels != core.antennas:
            raise InputError(
                f"{recording.name} has {_plural(recording.channels, 'channel')}, but core "
                f"{core.id} has {_plural(core.antennas, 'antenna')}: correct `antennas` in the "
                "site file, or give the files of all its antennas"
            )
        if likely := doubted_channels(recording):
            # Another sample type or layout upsets the count of antennas too.
            if doubt := misread(recording, site.link):
                raise InputError(f"{recording.name}: {doubt}")
            raise InputError(
                f"the samples of {recording.name} look like {_plural(likely, 'channel')}, but core "
                f"{core.id} has {_plural(core.antennas, 'antenna')}: correct `antennas` in the "
                f"site file, or pass --channels {core.antennas} if it is right"
            )
        try:
            site.link.check_rate(recording.sample_rate_hz)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
    return recordings


def _deal(tracks: list[Track], cores: Sequence[Core], files: int) -> list[list[Track]]:
    """Hand out the tracks in order, until each core has exactly its antennas."""
    groups: list[list[Track]] = []
    waiting = tracks[::-1]
    for core in cores:
        group: list[Track] = []
        while waiting and sum(track.channels for track in group) < core.antennas:
            group.append(waiting.pop())
        if sum(track.channels for track in group) == core.antennas:
            groups.append(group)
    if waiting or len(groups) < len(cores):
        antennas = _plural(sum(core.antennas for core in cores), "antenna")
        raise InputError(
            f"got {_plural(files, 'recording')}, but the site has "
            f"{_plural(len(cores), 'receiving core')} and {antennas}: give one recording per "
            "core or one per antenna, in the site's order"
            + "; for consecutive parts of a recording, pass --parts"
            * (files % len(cores) == 0)
        )
    return groups


def _warn_if_shuffled(items: Sequence[Item], cores: Sequence[Core]) -> None:
    """A shell's wildcard puts core10 before core2."""
    paths = [item[0] if isinstance(item, list) else Path() for item in items]
    names = [re.match(r"core(\d+)\b", path.name) for path in paths]
    named, ids = [int(name[1]) for name in names if name], [core.id for core in cores]
    if named != ids and sorted(named) == sorted(ids):
        path, core = next((p, c) for p, c, n in zip(paths, cores, named, strict=True) if c.id != n)
        log.warning("%s is read as core %d: recordings follow the site's order", path, core.id)


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
