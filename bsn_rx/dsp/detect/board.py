"""Shares out rounds of tasks among threads, with the result that one thread would get.

A task is some work at one place: a core and a subchannel. Threads take the tasks in order, and
start one only when every earlier task that could affect it has finished. So distant cells are
worked on at the same time, and neighbouring cells only on subchannels that no harmonic couples.

A round takes well under a millisecond, which is too short to sleep and be woken. Threads spin.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp import atomic
from bsn_rx.dsp.jit import inlined

# Entries of `Board.state`, a cache line apart. Tasks are numbered through all the rounds.
_TAKEN, _POSTED, _FIRST, _LEADERS, _CLOSED = range(0, 40, 8)
STAGE, VARIANT = _FIRST + 1, _FIRST + 2
NONE = -1


class Board(NamedTuple):
    state: np.ndarray
    cores: np.ndarray  # [places] of this round's tasks
    subchannels: np.ndarray
    finished: np.ndarray  # [places] one more than the number of the last task finished there


def new_board(places: int) -> Board:
    return Board(np.zeros(_CLOSED + 1, np.int64), *np.zeros((3, places), np.int64))


def reopen(board: Board) -> None:
    """Before a frame, when no thread is at work."""
    board.state[_LEADERS] = board.state[_CLOSED] = 0


@inlined
def take_lead(board: Board) -> bool:
    """True for the first thread to ask, which posts the rounds."""
    return atomic.advance(board.state, _LEADERS, 0)


@inlined
def close(board: Board) -> None:
    atomic.write(board.state, _CLOSED, 1)


@inlined
def is_open(board: Board) -> bool:
    return not atomic.read(board.state, _CLOSED)


@inlined
def has_tasks(board: Board) -> bool:
    return atomic.read(board.state, _TAKEN) < atomic.read(board.state, _POSTED)


@inlined
def post(board: Board, stage: int, variant: int, count: int) -> None:
    """Start a round on the first `count` places. The round before must be over."""
    state = board.state
    state[_FIRST], state[STAGE], state[VARIANT] = state[_POSTED], stage, variant
    atomic.write(state, _POSTED, state[_FIRST] + count)


@inlined
def take(board: Board) -> int:
    """The index of the next task in this round, or NONE."""
    while True:
        number = atomic.read(board.state, _TAKEN)
        if number == atomic.read(board.state, _POSTED):
            return NONE
        if atomic.advance(board.state, _TAKEN, number):
            return number - board.state[_FIRST]


@inlined
def finish(board: Board, task: int) -> None:
    atomic.write(board.finished, task, board.state[_FIRST] + task + 1)


@inlined
def is_finished(board: Board, task: int) -> bool:
    return atomic.read(board.finished, task) > board.state[_FIRST]


@inlined
def first_unfinished(board: Board, number: int) -> tuple[int, int]:
    """Its index and its number, for a thread that has a task and knows of none before `number`."""
    task = max(number - board.state[_FIRST], 0)
    while is_finished(board, task):
        task += 1
    return task, task + board.state[_FIRST]


@inlined
def wait_for(board: Board, task: int) -> None:
    looks = 0
    while not is_finished(board, task):
        looks = atomic.wait(looks)
