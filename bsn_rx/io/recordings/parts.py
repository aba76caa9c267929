"""A recording that was split into consecutive files."""

import bisect
import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Span, Track
from bsn_rx.model.errors import InputError

log = logging.getLogger(__name__)


def concatenated(sources: Sequence[Source]) -> Source:
    """Their bytes in turn, under the first one's name."""
    if piped := [source.name for source in sources if source.size is None]:
        raise InputError(f"--parts joins files, but {piped[0]} is a pipe: use `cat` instead")
    starts = [0, *accumulate(source.size or 0 for source in sources)]
    return Source(sources[0].name, starts[-1], partial(_Chain, tuple(sources), starts))


def join_parts(parts: Sequence[Track]) -> Track:
    """One track from those of files that each have a header."""
    first, spans, time, offset = parts[0], [], 0, 0
    for part in parts:
        if _form(part) != _form(first):
            raise InputError(
                f"{first.source.name} and {part.source.name} differ in sample type, antennas or "
                "rate, so they are not parts of one recording: leave out --parts"
            )
        if part.spans:
            # Where the parts count samples on one clock, a loss between them stays a loss.
            shift = max(time - part.spans[0].time, 0)
            spans += [Span(s.time + shift, s.samples, s.offset + offset) for s in part.spans]
            time = spans[-1].time + spans[-1].samples
        offset += part.source.size or 0
    source = concatenated([part.source for part in parts])
    paths = tuple(path for part in parts for path in part.paths)
    return replace(first, source=source, paths=paths, spans=tuple(spans))


def warn_if_out_of_order(paths: Sequence[Path]) -> None:
    """A shell's wildcard puts part10 before part2."""
    if len({re.sub(r"\d+", "", path.name) for path in paths}) == 1:
        numbers = [[int(number) for number in re.findall(r"\d+", path.name)] for path in paths]
        if late := [at for at in range(1, len(paths)) if numbers[at] < numbers[at - 1]]:
            before, after = paths[late[0] - 1], paths[late[0]]
            log.warning("%s is read before %s: parts are joined in the order given", before, after)


def _form(track: Track) -> tuple[Any, ...]:
    return track.encoding, track.channels, track.sample_rate_hz


class _Chain(ExitStack):
    """Keeps one file open at a time, as there may be thousands."""

    def __init__(self, sources: Sequence[Source], starts: list[int]) -> None:
        super().__init__()
        self._sources, self._starts = sources, starts
        self._position, self._index = 0, -1

    def seek(self, position: int) -> None:
        self._position = position

    def readinto(self, buffer: memoryview) -> int:
        index = bisect.bisect_right(self._starts, self._position) - 1
        if index == len(self._sources):
            return 0
        if index != self._index:
            self.close()
            self._file, self._index = self.enter_context(self._sources[index].open()), index
        self._file.seek(self._position - self._starts[index])
        count = self._file.readinto(buffer[: self._starts[index + 1] - self._position])
        self._position += count
        return count
