"""Which of a probe's pixels are the object, and which are worth comparing."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Mask, Patch, bounding_box, box_shape
from ..probes import filled
from .binning import LEAST_DESPECKLED, Binning, despeckled_axes

Array = NDArray[Any]

# People leave a rim when they draw: the object spans about this much of its box.
_USUAL_FILL = 0.8
# Rims, as shares of the object's size: a narrow one, and the most background that still helps.
_NARROW_RIM, _WIDE_RIM = 0.08, 0.8
# Background is left out only if object and rim fill less than this of the box.
_LOOSE = 0.7
_LONG = 2.2


@dataclass(frozen=True)
class Body:
    """Masks over the probe's pixels: the object, the object with a rim, and the pixels compared."""

    inside: Mask
    #: The object with a narrow rim, in which no neighbour fits.
    snug: Mask
    compared: Mask
    #: Whether the object stands alone on plain background.
    alone: bool = False
    #: True on the axis of a volume's depth, if the object runs on through the probe's first and last plane.
    runs_on: Any = False

    @property
    def is_long(self) -> bool:
        """Whether the object is so long, in the plane of the last two axes, that turning it matters."""
        pixels = np.argwhere(self.inside)[:, -2:]
        if pixels.shape[1] < 2 or len(pixels) < 3:
            return False
        narrow, long = np.linalg.eigvalsh(np.cov(pixels.T))
        return bool(0 < _LONG**2 * narrow < long)

    @classmethod
    def of(cls, probe: Patch) -> Self:
        """`snug` and `compared` are the whole probe, unless its object lies on wide, plain background."""
        found = _on_plain_background(probe)
        if found is None:
            return cls(_middle(probe.mask), probe.mask, probe.mask, runs_on=_runs_on(probe))
        inside, fringed = found

        def with_rim(share: float, *, square: bool) -> Mask:
            box = bounding_box(fringed) or ()
            rims = np.maximum(np.multiply(share, box_shape(box)), 2 + square)
            near = ndimage.distance_transform_edt(~fringed, 1 / rims) <= 1
            near[bounding_box(near) or ()] |= square
            loose = max(probe.shape) >= LEAST_DESPECKLED and near[probe.mask].mean() < _LOOSE
            return near & probe.mask if loose else probe.mask

        return cls(inside, with_rim(_NARROW_RIM, square=False), with_rim(_WIDE_RIM, square=True), alone=True)


def from_middle(mask: Mask) -> Array:
    """How far each pixel is from the middle: 1 at the middle of the box's sides."""
    grids = np.ogrid[tuple(map(slice, mask.shape))]
    return np.sqrt(sum(((2 * at + 1 - size) / size) ** 2 for at, size in zip(grids, mask.shape, strict=True)))


def _runs_on(probe: Patch) -> Any:
    if probe.mask.ndim != 3:
        return False
    planes = np.moveaxis(filled(probe), 1, 0).reshape(probe.shape[0], len(probe.pixels), -1).astype(float)
    planes -= planes.mean(axis=-1, keepdims=True)
    strength = (planes * planes.mean(axis=0)).sum(axis=(1, 2))
    return np.array([strength[0] + strength[-1] > 0.8 * strength.max(), False, False])


def _middle(mask: Mask) -> Mask:
    middle = mask & (from_middle(mask) <= _USUAL_FILL)
    return middle if middle.any() else mask


def _on_plain_background(probe: Patch) -> tuple[Mask, Mask] | None:
    """The object at half its contrast, and with its faint fringe. None unless it stands alone."""
    despeckled = despeckled_axes(probe)
    pixels = Binning((1,) * len(despeckled), (0,) * len(despeckled), despeckled).bins(filled(probe))
    rim = np.zeros(pixels.shape[1:], bool)
    for axis in np.flatnonzero(np.array(rim.shape) > 3):
        rim[(slice(None),) * axis + ([0, -1],)] = True
    if not rim.any():
        return None
    background = np.median(pixels[:, rim], axis=1).reshape(-1, *(1,) * rim.ndim)
    away = np.abs(pixels - background).max(axis=0)
    peak = away.max()
    parts, _ = ndimage.label(away > max(6 * np.median(away[rim]), 0.12 * peak))
    # Faint parts that stand apart are noise; strong ones are the object, and must stay clear of the rim.
    strong = np.zeros(parts.max() + 1, bool)
    strong[parts[away > 0.55 * peak]] = True
    fringed = strong[parts] & (parts > 0)
    if not fringed.any() or fringed[rim].any():
        return None
    # Reject textured background: it must vary no more overall than between nearby pixels.
    along = np.moveaxis(pixels, 1 + int(np.argmax(rim.shape)), -1)
    grain = np.median(np.abs(along[..., 3:] - along[..., :-3]).max(axis=0))
    if np.median(away[~fringed]) > max(1.2 * grain, 0.03 * peak):
        return None
    margins = [(d, d) for d in despeckled]
    inside, fringed = (np.pad(mask, margins) & probe.mask for mask in (fringed & (away > peak / 2), fringed))
    if not inside.any():
        return None
    return inside, ndimage.binary_fill_holes(fringed.squeeze()).reshape(probe.shape)
