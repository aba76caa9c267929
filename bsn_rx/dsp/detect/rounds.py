"""The course of `best` through one frame, as rounds of tasks that any number of threads share."""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp import atomic
from bsn_rx.dsp.detect import board, cancel, search, sweep
from bsn_rx.dsp.detect.board import Board
from bsn_rx.dsp.detect.cancel import Fits
from bsn_rx.dsp.detect.scene import Scene, Tags, link_up
from bsn_rx.dsp.detect.search import Search
from bsn_rx.dsp.detect.sweep import Passes, Workspace
from bsn_rx.dsp.jit import inlined, inner, kernel

_DECODE, _CANCEL, _SEARCH, _MEASURE = range(4)
# A pass that decodes this share of what was left has changed enough to try the cheapest again.
_GOOD_YIELD = 0.3
_MOST_SWEEPS = 32
_MOST_SEARCHES = 12


class Frame(NamedTuple):
    """All that the threads share."""

    scene: Scene
    tags: Tags  # those expected, room for finds, and last a spare row for each place
    fits: Fits
    passes: Passes
    search: Search
    unheard: np.ndarray  # [tags expected] frames since each was decoded
    board: Board
    in_use: np.ndarray  # int64 [1]: how many rows of `tags`


@kernel
def work_on(frame: Frame, space: Workspace) -> None:
    """Returns when the frame is decoded. Each thread that calls it needs a `space` of its own."""
    if not board.take_lead(frame.board):
        looks = 0
        while board.is_open(frame.board):
            if board.has_tasks(frame.board):
                _take_tasks(frame, space)
                looks = 0
            looks = atomic.wait(looks)
        return
    frame.in_use[0] = len(frame.unheard)
    _decode(frame, space)
    for _ in range(_MOST_SEARCHES):
        if not (_search(frame, space) and _decode(frame, space)):
            break
    _share(frame, space, _MEASURE, 0)
    board.close(frame.board)


@inner
def _decode(frame: Frame, space: Workspace) -> int:
    """Decode what is left of the tags expected, and return how many that gave."""
    link_up(frame.scene, frame.tags, frame.in_use[0])
    kind, again, total = 0, False, 0
    for _ in range(_MOST_SWEEPS):
        left = sweep.left(frame.tags, frame.unheard, kind)
        if left:
            _share(frame, space, _DECODE, kind)
        decoded = left - sweep.left(frame.tags, frame.unheard, kind)
        kind = 1 if decoded > _GOOD_YIELD * left else kind + 1
        again, total = again or decoded > 0, total + decoded
        if kind == len(frame.passes.method):
            if not again:
                break
            kind, again = 1, False
    return total


@inner
def _search(frame: Frame, space: Workspace) -> int:
    """Find and cancel packets until no step yields another, and return how many that was.

    Every place takes its cheap steps before any takes a dear one.
    """
    scene, tags, plan, tasks = frame.scene, frame.tags, frame.search, frame.board
    search.begin(scene, plan)
    step, finds = 0, 0
    # The bound only matters if a packet should keep changing its subchannel.
    while step < len(plan.steps.start) and finds < 4 * len(tags.ids):
        if step == 0:
            _share(frame, space, _CANCEL, 0)
        before = finds
        for task in range(_share(frame, space, _SEARCH, step)):
            place = tasks.cores[task], tasks.subchannels[task]
            finds += search.adopt(scene, tags, frame.in_use, frame.fits, space.filter, plan, place)
        if finds > before:
            link_up(scene, tags, frame.in_use[0])
        step = step + 1 if finds == before else 0
    return finds


@inner
def _share(frame: Frame, space: Workspace, stage: int, variant: int) -> int:
    """One round, over the places that have such work. Returns how many did."""
    scene, tasks, count = frame.scene, frame.board, 0
    for core in scene.turns:
        for subchannel in frame.search.ascending:
            place = core, subchannel
            if stage == _DECODE:
                wanted = sweep.has_left(scene, frame.tags, frame.unheard, variant, place)
            elif stage == _SEARCH:
                wanted = search.is_due(scene, frame.fits, frame.search, variant, place)
            else:
                wanted = scene.rows[core] > 0
            if wanted:
                tasks.cores[count], tasks.subchannels[count] = place
                count += 1
    board.post(tasks, stage, variant, count)
    _take_tasks(frame, space)
    for task in range(count):
        board.wait_for(tasks, task)
    return count


@inner
def _take_tasks(frame: Frame, space: Workspace) -> None:
    scene, tags, fits, tasks = frame.scene, frame.tags, frame.fits, frame.board
    task, behind = board.take(tasks), 0
    while task != board.NONE:
        stage, variant = tasks.state[board.STAGE], tasks.state[board.VARIANT]
        place = tasks.cores[task], tasks.subchannels[task]
        if stage == _DECODE:
            first, behind = board.first_unfinished(tasks, behind)
            _wait_for_earlier(scene, tasks, first, task, frame.passes.method[variant])
            tag = scene.first[place]
            while tag >= 0:
                if sweep.is_left(tags, frame.unheard, variant, tag):
                    sweep.try_tag(scene, tags, fits, space, frame.passes, variant, tag)
                tag = tags.following[tag]
        elif stage == _CANCEL:
            cancel.catch_up(scene, tags, fits, *place)
        elif stage == _SEARCH:
            search.look(scene, tags, fits, space, frame.search, variant, place)
        else:
            cancel.measure(fits, place, scene.rows[place[0]])
        board.finish(tasks, task)
        task = board.take(tasks)


@inlined
def _wait_for_earlier(scene: Scene, tasks: Board, first: int, task: int, method: int) -> None:
    """Only decoding changes what other places' tasks read."""
    core, own = tasks.cores[task], tasks.subchannels[task]
    across = sweep.COMMON_ICI <= method <= sweep.EACH_ICI
    for earlier in range(first, task):
        other = tasks.subchannels[earlier]
        coupled = across or scene.harmonics[own, other] or scene.harmonics[other, own]
        if coupled and scene.coupled[core, tasks.cores[earlier]]:
            board.wait_for(tasks, earlier)
