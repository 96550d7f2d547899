"""Align several examples of one kind and merge them into one probe."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from ..arrays import Patch, Shape
from ..metric import Lift
from .poses import mean_patch, warped
from .softening import SoftLift

Array = NDArray[Any]

_SAMPLES_PER_AXIS = 16
# Penalise moving an example from where it was drawn: a shift by the probe's size adds this much misfit.
_COST_OF_SHIFTING = 1.0


def merged(examples: Sequence[Patch], lift: Lift) -> Patch:
    """The mean of the examples, at their median size, aligned and brought to one lighting."""
    if len(examples) == 1:
        return examples[0]

    shape = tuple(np.median([example.shape for example in examples], axis=0).round().astype(int))
    typical = min(examples, key=lambda example: np.abs(np.subtract(example.shape, shape)).sum())
    soft = SoftLift.suited_to(typical.samples, lift)
    reference = warped(typical, np.eye(len(shape)), shape)
    target = _blurred(reference, shape, soft)
    fits = [_best_fit(example, target, soft) for example in examples]
    # The examples' common centre becomes the probe's.
    drift = np.rint(np.mean([shift for _, shift in fits], axis=0))
    aligned = [
        warped(example, matrix, shape, _whole(example, matrix, shape) + shift - drift)
        for example, (matrix, shift) in zip(examples, fits, strict=True)
    ]
    return mean_patch(_relit(aligned, lift))


def _relit(aligned: list[Patch], lift: Lift) -> list[Patch]:
    """The examples under their mean lighting, so that each weighs the same."""
    shared = np.all([example.mask for example in aligned], axis=0)
    colours = [e.pixels[:, shared if shared.any() else e.mask].mean(axis=1, keepdims=True) for e in aligned]
    levels = np.array([lift(colour).mean() for colour in colours])
    return [
        Patch(lift.intensity(lift(example.pixels) - shift), example.mask)
        for example, shift in zip(aligned, levels - levels.mean(), strict=True)
    ]


def _whole(example: Patch, matrix: Array, shape: Shape) -> Array:
    """The half-pixel shift that spares an example of unchanged size from interpolation."""
    return np.where(np.diag(matrix) == 1, np.subtract(example.shape, shape) % 2 / 2, 0)


def _best_fit(example: Patch, target: Array, soft: SoftLift) -> tuple[Array, Array]:
    """The matrix and shift that lay `example` on the blurred reference, `target`.

    A larger box may hold a larger object or only more background, so it is tried resized and as it is.
    """
    shape = np.array(target.shape[1:])
    fits = []
    for matrix in map(np.diag, sorted({(1.0,) * len(shape), tuple(shape / example.shape)})):
        padded = warped(
            example, matrix, tuple(shape + 2 * (shape // 4)), _whole(example, matrix, tuple(shape))
        )
        misfit, shift = _best_shift(_blurred(padded, shape, soft), target)
        fits.append((misfit, matrix, shift))
    return min(fits, key=lambda fit: fit[0])[1:]


def _stride(shape: Any) -> Array:
    return np.maximum(np.floor_divide(shape, _SAMPLES_PER_AXIS), 1)


def _blurred(patch: Patch, probe_shape: Any, soft: SoftLift) -> Array:
    """The lifted patch, smooth enough to be sampled sparsely; NaN outside its mask."""
    pixels = patch.pixels.astype(np.float32)
    return np.where(
        patch.mask, soft(ndimage.uniform_filter(pixels, (1, *(_stride(probe_shape) | 1)))), np.nan
    )


def _best_shift(padded: Array, target: Array) -> tuple[float, Array]:
    shape = np.array(target.shape[1:])
    reach = (padded.shape[1:] - shape) // 2
    sparse: Any = [slice(None, None, step) for step in _stride(shape)]
    windows: Any = sliding_window_view(padded, tuple(shape), axis=tuple(range(1, padded.ndim)))[..., *sparse]
    wanted = target[:, *sparse].reshape(len(padded), 1, -1)
    enough = min(np.isfinite(wanted[0]).sum(), np.isfinite(padded[0, *sparse]).sum()) / 2

    def misfits(shifts: Array) -> Array:
        moved = windows[:, *(reach - shifts).T].reshape(len(padded), len(shifts), -1)
        shared = np.isfinite(moved[0] + wanted[0])
        count = np.maximum(shared.sum(axis=-1, keepdims=True), 1).astype(np.float32)
        a, b = (np.where(shared, u, 0) for u in (moved, wanted))
        a, b = ((u - u.sum(axis=-1, keepdims=True) / count) * shared for u in (a, b))
        apart = np.abs(a - b).sum(axis=(0, 2)) / ((np.abs(a) + np.abs(b)).sum(axis=(0, 2)) + 1e-9)
        return np.where(
            count[:, 0] < enough, np.inf, apart + _COST_OF_SHIFTING * np.linalg.norm(shifts / shape, axis=1)
        )

    best, step, span = np.zeros_like(shape), np.maximum(-(-reach // 3), 1), 3
    while True:
        moves = np.array(list(itertools.product(sorted(range(-span, span + 1), key=abs), repeat=len(shape))))
        shifts = np.clip(best + step * moves, -reach, reach)
        values = misfits(shifts)
        best = shifts[values.argmin()]
        if step.max() == 1:
            return float(values.min()), best
        step, span = -(-step // 2), 1
