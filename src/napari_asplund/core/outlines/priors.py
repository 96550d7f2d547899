"""What the examples of one kind say about outlines: the object's colour, size and shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Patch
from ..metric import Lift
from .height_map import HeightMap, linear_signal
from .painting import depths
from .rays import rays_in
from .tracing import traced

Array = NDArray[Any]

# An object spans about this share of a box drawn round it.
_FILL = 0.8
# How far an object may reach from its point, in half boxes, by its number of axes.
_REACH = {1: 8, 2: 8, 3: 3}
_MOST_EXAMPLES = 8
_SIZE_DOUBT, _CLEARLY_BETTER = 0.3, 3
_BLUR, _LEAST_BLUR = 0.035, 0.6  # as a share of the radius, and in pixels


@dataclass(frozen=True)
class OutlinePrior:
    """The colour, size and shape to expect of one kind of object.

    `colour` mixes the channels so that the object is high. `radii` and `reach` are in pixels per axis.

    `density` is as in `refine`. `shape` is the fallback for an object whose boundary cannot be seen. A
    prior `in_reserve` is tried only on objects for which no earlier one finds a boundary.
    """

    colour: Array
    radii: Array
    reach: Array
    density: float
    shape: Mask
    in_reserve: bool = False

    @property
    def blur(self) -> Array:
        return _blur(self.radii)


def outline_priors(examples: Sequence[Patch], lift: Lift, spacing: Array) -> list[OutlinePrior]:
    """One prior, or two if the examples leave open whether objects are darker or brighter than around."""
    reach = _rounded(np.max([example.shape for example in examples], axis=0) / 2, spacing, np.max)
    reach *= _REACH[len(reach)]
    examples = sorted(examples[:_MOST_EXAMPLES], key=lambda example: example.mask.size)
    expected = [_rounded(_FILL * np.array(example.shape) / 2, spacing) for example in examples]
    shape = examples[len(examples) // 2].mask
    # A mask that hugs its object hides the edge, which the rest of the box may show.
    for masked in (True, False)[: 2 - all(example.mask.all() for example in examples)]:
        pictures = [np.where(e.mask | (not masked), linear_signal(e.pixels, lift), np.nan) for e in examples]
        colour, stars, sure = _traced_examples(pictures, expected)
        if (seen := np.flatnonzero(stars["clarity"] >= 1)).size:
            break
    else:
        return [OutlinePrior(way * colour, np.median(expected, axis=0), reach, 0, shape) for way in (1, -1)]
    insides = [
        depths(stars[i], [np.arange(size) - size // 2 for size in examples[i].shape]) < 1 for i in seen
    ]
    if shape.all():
        shape = sorted(insides, key=np.sum)[len(insides) // 2]
    steps = [_step(pictures[i], inside) for i, inside in zip(seen, insides, strict=True)]
    density = abs(np.median(steps, axis=0) @ colour**2) if lift.model == "thickness" else 0
    frames = stars["frame"] @ rays_in(len(reach)).ellipsoids(stars["radii"].astype(float))[1]
    radii = np.median([_equal_ball(frame, spacing) for frame in frames[seen]], axis=0)
    prior = OutlinePrior(colour, radii, reach, min(float(density), 3), shape)
    return [prior] if sure else [prior, replace(prior, colour=-colour, in_reserve=True)]


def _traced_examples(pictures: Sequence[Array], expected: Sequence[Array]) -> tuple[Array, Array, bool]:
    """The colour with the sign that shows the examples better, their stars, and whether that sign is sure."""
    colour = _colour(pictures)
    readings = []
    for way in (1, -1):
        stars = np.concatenate(
            [_own_star(p, way * colour, r) for p, r in zip(pictures, expected, strict=True)]
        )
        sizes = np.linalg.det(stars["frame"]) / np.prod(expected, axis=1)
        misfit = np.log(sizes ** (1 / len(expected[0])) * stars["radii"].mean(axis=1)) / _SIZE_DOUBT
        readings.append(((np.maximum(stars["step"], 0) / (1 + misfit**2)).sum(), way * colour, stars))
    # A ring's middle may be as low as its background, in which case the first guess has the wrong sign.
    upside_down = readings[1][0] > _CLEARLY_BETTER * readings[0][0] and (readings[1][2]["clarity"] >= 1).all()
    best, other = readings[::-1] if upside_down else readings
    return best[1], best[2], bool(best[0] > _CLEARLY_BETTER * other[0] and (best[2]["clarity"] >= 1).all())


def _own_star(picture: Array, colour: Array, radii: Array) -> Array:
    shape = np.array(picture.shape[1:])
    height_map = HeightMap(picture, colour, _blur(radii), shape)
    return traced(height_map, shape[None] // 2, radii[None], np.empty((1, 0, len(shape))), 0)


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
    total = total if np.linalg.norm(total) > 1e-5 else np.ones(len(total))
    return total / np.linalg.norm(total)


def _step(picture: Array, inside: Mask) -> Array:
    """How much more each channel has inside than outside."""
    known = np.isfinite(picture).all(axis=0)
    sides = [picture[:, known & side] for side in (inside, ~inside)]
    if not all(side.size for side in sides):
        return np.zeros(len(picture))
    return np.median(sides[0], axis=1) - np.median(sides[1], axis=1)


def _blur(radii: Array) -> Array:
    return radii * max(_BLUR, _LEAST_BLUR / radii.max())


def _rounded(radii: Array, spacing: Array, mean: Any = None) -> Array:
    """Objects turn in the plane, so radii are made equal there. Depth is blurred and sampled differently."""
    lengths = (radii * spacing)[-2:]
    length = mean(lengths) if mean else np.exp(np.log(lengths).mean())
    return np.concatenate([radii[:-2], length / spacing[-2:]])


def _equal_ball(frame: Array, spacing: Array) -> Array:
    """The radii of an ellipsoid as deep and as large as this one, but round in the plane."""
    spread = frame @ frame.T
    radii = np.sqrt(np.diag(spread))
    radii[-2:] = np.linalg.det(spread[-2:, -2:]) ** (0.5 / len(radii[-2:]))
    return _rounded(radii, spacing)
