"""What the examples of one kind say about outlines: the object's colour, size and shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch
from ..metric import Lift
from .painting import depths
from .rays import rays_in
from .relief import Relief, amounts
from .tracing import LEAST_CLARITY, traced

Array = NDArray[Any]

# An object spans about this share of a box drawn round it.
_FILL = 0.8
_BLUR, _LEAST_BLUR = 0.05, 0.6  # of the radius, and in pixels
# How far an object may reach from its point, in half boxes, by its number of axes.
_REACH = {1: 6, 2: 6, 3: 3}


@dataclass(frozen=True)
class Appearance:
    """`colour` mixes the channels so that the object is high. `radii` and `reach` are in pixels per axis.
    `shape` is what an object gets whose boundary cannot be seen."""

    colour: Array
    radii: Array
    reach: Array
    shape: Mask

    @property
    def blur(self) -> Array:
        return blur_for(self.radii)


def blur_for(radii: Array) -> Array:
    return radii * max(_BLUR, _LEAST_BLUR / radii.max())


def appearances(examples: Sequence[Patch], lift: Lift, spacing: Array) -> list[Appearance]:
    """One appearance or, if the examples do not show whether the object is the darker, one for each."""
    pictures = [np.where(example.mask, amounts(example.pixels, lift), np.nan) for example in examples]
    colour = _colour(pictures)
    boxes = np.array([example.shape for example in examples])
    expected = [_rounded(_FILL * box / 2, spacing) for box in boxes]
    reach = _REACH[boxes.shape[1]] * _rounded(boxes.max(axis=0) / 2, spacing, np.max)
    found = {
        sign: np.concatenate(
            [_own_star(p, sign * colour, r) for p, r in zip(pictures, expected, strict=True)]
        )
        for sign in (1, -1)
    }
    sign = 1
    stars = found[sign]
    seen = stars["clarity"] >= LEAST_CLARITY
    typical = int(np.argsort(boxes.prod(axis=1), kind="stable")[len(boxes) // 2])
    shape = examples[typical].mask
    if not seen.any():
        return [Appearance(sign * colour, np.median(expected, axis=0), reach, shape) for sign in (1, -1)]
    if shape.all() and seen[typical]:
        offsets = [np.arange(size) - size // 2 for size in shape.shape]
        shape = depths(stars[typical], offsets) < 1
    frames = stars["frame"] @ rays_in(boxes.shape[1]).ellipsoids(stars["radii"].astype(float))[1]
    radii = np.median([_equal_ball(frame, spacing) for frame in frames[seen]], axis=0)
    return [Appearance(sign * colour, radii, reach, shape)]


def _rounded(radii: Array, spacing: Array, mean: Any = None) -> Array:
    """Objects turn in the plane, so radii are made equal there. Depth is blurred and sampled differently."""
    lengths = (radii * spacing)[-2:]
    length = mean(lengths) if mean else np.exp(np.log(lengths).mean())
    return np.concatenate([radii[:-2], length / spacing[-2:]])


def _equal_ball(frame: Array, spacing: Array) -> Array:
    """The radii of an ellipsoid as deep and as large as this one, but round in the plane."""
    spread = frame @ frame.T
    in_plane = np.linalg.det(spread[-2:, -2:]) ** (0.5 / len(spread[-2:]))
    return _rounded(
        np.concatenate([np.sqrt(np.diag(spread))[:-2], np.full(len(spread[-2:]), in_plane)]), spacing
    )


def _own_star(picture: Array, colour: Array, radii: Array) -> Array:
    shape = np.array(picture.shape[1:])
    relief = Relief(picture, colour, blur_for(radii))
    return traced(relief, shape[None] // 2, radii[None], np.empty((1, 0, len(shape))), shape / 2)


def _colour(pictures: Sequence[Array]) -> Array:
    """The mix of channels in which the examples' middles stand highest above their rims."""
    total = np.zeros(len(pictures[0]))
    for picture in pictures:
        known = np.isfinite(picture).all(axis=0)
        grid = np.meshgrid(*(np.linspace(-1, 1, size) for size in known.shape), indexing="ij")
        away, values = np.linalg.norm(grid, axis=0)[known], picture[:, known]
        middle, rim = away <= np.quantile(away, 0.25), away >= np.quantile(away, 0.6)
        difference = values[:, middle].mean(axis=1) - values[:, rim].mean(axis=1)
        total += difference / (np.abs(values).mean() + 1e-30)
    return total / np.linalg.norm(total) if np.linalg.norm(total) > 1e-5 else np.ones(len(total))
