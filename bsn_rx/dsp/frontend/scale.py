"""Front ends take samples as they were stored, as float32 or int16."""

import numpy as np


def as_floats(values: np.ndarray) -> np.ndarray:
    """With full scale at 1. Floats are returned as they are, not copied."""
    return values * np.float32(2**-15) if values.dtype == np.int16 else values
