"""Decibels, of numbers and of arrays alike."""

import math
from typing import TypeVar

import numpy as np

Level = TypeVar("Level", float, np.ndarray)


def decibels(power: Level, floor_db: float = -300.0) -> Level:
    """10 log10. The floor keeps silence a number, and NaN stays NaN."""
    if isinstance(power, float):
        # Each reading calls this twice, and numpy takes ten times as long over one number.
        return 10 * math.log10(max(power, power_ratio(floor_db)))
    return 10 * np.log10(np.maximum(power, power_ratio(floor_db)))


def power_ratio(db: Level) -> Level:
    return 10 ** (db / 10)


def amplitude_ratio(db: Level) -> Level:
    return 10 ** (db / 20)
