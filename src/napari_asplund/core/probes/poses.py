"""Turned, mirrored and resized copies of a probe."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Patch, Setting, SettingError, Shape, bounding_box
from .settings import Settings

Array = NDArray[Any]


@dataclass(frozen=True)
class Pose:
    """Mirror left to right, then turn anticlockwise, then resize."""

    angle: float = 0.0
    flipped: bool = False
    scale: float = 1.0

    def matrix(self, ndim: int, aspect: float = 1.0) -> Array:
        """What takes an offset from the probe's centre, in pixels, to the posed probe."""
        matrix = np.eye(ndim)
        if ndim > 1:
            cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
            matrix[-2:, -2:] = [[cos, -sin / aspect], [sin * aspect, cos]]
        if self.flipped:
            matrix[:, -1] *= -1
        # Rounded so that a quarter turn moves whole pixels.
        return np.round(matrix * self.scale, 12)


def poses(settings: Settings) -> list[Pose]:
    flips = (False, True) if settings.flips else (False,)
    return [Pose(a, f, s) for s, f, a in itertools.product(settings.scales, flips, settings.rotations)]


def unposed(patch: Patch, pose: Pose, aspect: float) -> Patch:
    """An object found in `pose`, brought back to the probe's."""
    undo = Pose(pose.angle if pose.flipped else -pose.angle, pose.flipped, 1 / pose.scale)
    long = np.array(patch.shape) > 1
    upright = posed(patch.reshaped(tuple(np.compress(long, patch.shape))), undo, aspect)
    shape = np.ones(len(long), int)
    shape[long] = upright.shape
    return upright.reshaped(tuple(shape))


def posed(patch: Patch, pose: Pose, aspect: float) -> Patch:
    if pose == Pose():
        return patch
    if patch.mask.ndim < 2 and pose.angle:
        raise SettingError(
            "A probe with one axis cannot be turned. Leave out ",
            Setting("rotations"),
            ", or use ",
            Setting("flips"),
            ".",
        )
    matrix = pose.matrix(patch.mask.ndim, aspect)
    shape = tuple(np.maximum(np.rint(np.abs(matrix) @ patch.shape), 1).astype(int))
    result = warped(patch, matrix, shape)
    box = bounding_box(result.mask)
    if box is None:
        raise SettingError(
            f"At scale {pose.scale:g} nothing is left of the probe. Use larger ", Setting("scales"), "."
        )
    # Trim evenly, so that the anchor stays on the probe's centre.
    spare = [min(part.start, size - part.stop) for part, size in zip(box, shape, strict=True)]
    box = tuple(slice(extra, size - extra) for extra, size in zip(spare, shape, strict=True))
    return Patch(result.pixels[:, *box], result.mask[box])


def warped(patch: Patch, matrix: Array, shape: Shape, shift: Any = 0) -> Patch:
    """`patch` under a linear map about its centre, in a frame of `shape` whose centre is `shift` away."""
    inverse = np.linalg.inv(matrix)
    offset = (np.subtract(patch.shape, 1) / 2) - inverse @ (np.subtract(shape, 1) / 2 + shift)

    upright = np.array_equal(inverse, np.diag(np.diag(inverse)))

    def warp(planes: Array, mode: str) -> Array:
        if upright:
            return _stretched(planes, np.diag(inverse), offset, shape, mode)
        return np.stack(
            [ndimage.affine_transform(p, inverse, offset, shape, order=1, mode=mode) for p in planes]
        )

    pixels = warp(filled(patch).astype(np.float64), "nearest")
    return Patch(pixels, warp(patch.mask[None].astype(np.float64), "grid-constant")[0] >= 0.5)


def _stretched(planes: Array, steps: Array, offset: Array, shape: Shape, mode: str) -> Array:
    """Linear interpolation one axis at a time, which is many times faster than the general case."""
    for axis, (step, start, size) in enumerate(zip(steps, offset, shape, strict=True), 1):
        if mode != "nearest":
            planes, start = np.insert(planes, [0, planes.shape[axis]], 0, axis), start + 1
        below, weight = np.divmod(start + step * np.arange(size), 1)
        lower = planes.take(below.astype(int), axis, mode="clip")
        if weight.any():
            upper = planes.take(below.astype(int) + 1, axis, mode="clip")
            lower += (upper - lower) * weight.reshape(-1, *(1,) * (planes.ndim - 1 - axis))
        planes = lower
    return planes


def filled(patch: Patch) -> Array:
    """The pixels, with those outside the mask replaced by their nearest inside it."""
    if patch.mask.all():
        return patch.pixels
    nearest = ndimage.distance_transform_edt(~patch.mask, return_distances=False, return_indices=True)
    return patch.pixels[:, *nearest]


def mean_patch(patches: list[Patch]) -> Patch:
    """The mean of patches of one shape, over the pixels that at least half of them cover."""
    cover = np.sum([patch.mask for patch in patches], axis=0)
    total = np.sum([np.where(patch.mask, patch.pixels, 0) for patch in patches], axis=0, dtype=np.float64)
    return Patch(total / np.maximum(cover, 1), cover >= min(len(patches) / 2, cover.max()))


def turns_merged(patch: Patch, aspect: float) -> Patch:
    """The mean of the probe's turned and mirrored copies, under its own mask."""
    ndim = patch.mask.ndim
    angles = range(0, 360, 15) if ndim > 1 else (0,)
    copies = [
        warped(patch, Pose(angle, flipped).matrix(ndim, aspect), patch.shape)
        for angle, flipped in itertools.product(angles, (False, True))
    ]
    return Patch(mean_patch(copies).pixels, patch.mask)
