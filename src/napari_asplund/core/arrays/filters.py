"""Faster versions of SciPy's filters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def eroded(values: NDArray[Any], radius: Any) -> NDArray[Any]:
    """The minimum over a box with this radius on each axis. Each pass doubles the radius covered."""
    for axis, extra in enumerate(radius):
        covered, before = 0, (slice(None),) * axis
        while covered < extra:
            step = min(covered + 1, extra - covered)
            head, tail = (*before, slice(-step)), (*before, slice(step, None))
            lowest = values.copy()
            np.minimum(values[head], values[tail], out=lowest[head])
            np.minimum(lowest[tail], values[head], out=lowest[tail])
            values, covered = lowest, covered + step
    return values
