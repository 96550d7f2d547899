"""An image's maximum, less its stray pixels. The automatic white is chosen from it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import is_lazy

# At most so many samples are strays, and at most one in so many.
_MOST_STRAYS, _SAMPLES_PER_STRAY = 32, 2048
# Strays stand clear of the brightest other samples by this many times the range of those.
_CLEAR = 2
_STUCK = 65535
#: Floats below this are taken for a 0 to 1 picture with filter overshoot.
OVERSHOOT = 2.0


def brightest_samples(array: NDArray[Any]) -> NDArray[np.float64]:
    """The few largest finite values, which are all that `maximum_among` needs of a part of an image."""
    count, array = 2 * _MOST_STRAYS + 1, np.atleast_2d(array)
    if array.dtype.kind == "f" and not np.fmax.reduce(array, axis=None, initial=-np.inf) < np.inf:
        array = np.where(np.isinf(array), np.nan, array)
    # They lie in the rows with the largest maxima, which is far quicker than sorting everything.
    rows = np.fmax.reduce(array, axis=-1).astype(float)
    chosen = array[np.unravel_index(np.argsort(-rows, axis=None)[:count], rows.shape)]
    return np.sort(chosen[np.isfinite(chosen)])[-count:].astype(float)


def maximum_among(parts: Iterable[NDArray[np.float64]], samples: int) -> float:
    """From the `brightest_samples` of each part of an image that has so many `samples`."""
    top = np.sort(np.concatenate(list(parts)))[::-1]
    if not len(top):
        return -np.inf
    most = min(_MOST_STRAYS, samples // _SAMPLES_PER_STRAY, (len(top) - 1) // 2)
    is_clear = top[:most] - top[1 : most + 1] > _CLEAR * (top[1 : most + 1] - top[most + 1 : 2 * most + 1])
    maximum = float(top[np.flatnonzero(is_clear).max(initial=-1) + 1])
    return 1.0 if top[most] <= 1 < maximum < OVERSHOOT else maximum


def maximum_of_example(pixels: NDArray[Any]) -> float:
    """A bright point may be the object itself, so only a stuck pixel or an overshoot is taken for a stray."""
    is_float = pixels.dtype.kind == "f"
    maximum = float(brightest_samples(pixels).max(initial=-np.inf) if is_float else pixels.max())
    if not (1 < maximum < OVERSHOOT if is_float else maximum == _STUCK):
        return maximum
    return maximum_among([brightest_samples(pixels)], _MOST_STRAYS * _SAMPLES_PER_STRAY)


def maximum_without_strays(image: Any) -> Any:
    """It is lazy if `image` is."""
    if not is_lazy(image):
        return maximum_among([brightest_samples(image)], image.size)
    import dask
    import dask.array as da

    parts = [dask.delayed(brightest_samples)(chunk) for chunk in image.to_delayed().ravel()]
    return da.from_delayed(dask.delayed(_as_array)(parts, image.size), (), float)


def _as_array(parts: Iterable[NDArray[np.float64]], samples: int) -> NDArray[np.float64]:
    return np.array(maximum_among(parts, samples))
