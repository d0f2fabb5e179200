"""For formats that store a first time and a step instead of every time."""

import numpy as np

from eluwatch.processing.injection import Floats


def even_step_s(time_min: Floats) -> float | None:
    """None when the points are not evenly spaced."""
    steps_s = np.diff(time_min) * 60
    if steps_s.size == 0 or np.ptp(steps_s) > 1e-6 * steps_s.mean():
        return None
    return float(steps_s.mean())
