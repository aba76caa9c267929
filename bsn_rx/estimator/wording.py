"""Tags and cores in the sentences of the log."""

import numpy as np

_MOST_NAMED = 5


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def named(labels: np.ndarray, noun: str) -> str:
    """For example "tag 7", "tags 7, 9" or "12 tags"."""
    if len(labels) > _MOST_NAMED:
        return counted(len(labels), noun)
    return f"{noun}{'' if len(labels) == 1 else 's'} {', '.join(map(str, sorted(labels)))}"
