"""Kernel regression's function: a weighted sum of similarities to stored centres in feature space.

Products of matrices are taken of whole numbers small enough for float32 to hold exactly, so that a place's
value does not depend on which others are computed with it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..engines import load_engine

Array = NDArray[Any]

MOST_AXES = 24
# Quantisation: steps per unit and the largest magnitude, for features and then for embedded places.
_FEATURE_STEPS, _LARGEST_FEATURE, _LARGEST_WEIGHT = 48, 200, 800
_STEPS, _LARGEST = 128, 400
_PIECE = 96


@dataclass(frozen=True)
class Embedding:
    """Standardises and projects features, so that a typical distance between two places is about 1."""

    usual: Array
    spread: Array
    axes: Array

    @classmethod
    def standard(cls, features: Array) -> Self:
        """Standardises features shaped (places, features), so that all weigh the same."""
        spread = features.std(axis=0) + np.float32(1e-6)
        return cls(np.median(features, axis=0), spread, np.eye(features.shape[1], dtype=np.float32))

    def squashed(self, features: Array) -> Array:
        """Standardise, compress and quantise, so that one extreme feature cannot outweigh the rest."""
        steps = features - self.usual
        steps /= self.spread
        np.arcsinh(steps, out=steps)
        steps *= _FEATURE_STEPS
        return np.clip(np.rint(steps, out=steps), -_LARGEST_FEATURE, _LARGEST_FEATURE, out=steps)

    def along(self, axes: Array, squashed: Array) -> Self:
        """With these axes, scaled to suit these squashed features."""
        axes = axes * (_STEPS / (np.sqrt(2 * (squashed @ axes).var(axis=0).sum()) + 1e-6))
        return type(self)(self.usual, self.spread, axes.astype(np.float32))

    def embedded(self, squashed: Array) -> Array:
        step = np.abs(self.axes).max() / np.float32(_LARGEST_WEIGHT)
        places = _product(squashed, np.rint(self.axes / step))
        places *= step
        return np.clip(np.rint(places, out=places), -_LARGEST, _LARGEST, out=places)


def _product(rows: Array, matrix: Array) -> Array:
    """In pieces so small that BLAS starts no threads, which would spin on the cores that other tiles need."""
    whole = len(rows) // _PIECE * _PIECE
    pieces = rows[:whole].reshape(-1, _PIECE, len(matrix)) @ matrix
    return np.concatenate([pieces.reshape(whole, matrix.shape[1]), rows[whole:] @ matrix])


def _factors(places: Array, centres: Array) -> tuple[Array, Array]:
    """A row for each, whose products are the squared distances between them, with a little added."""
    sizes = [np.einsum("ij,ij->i", each, each)[:, None] for each in (places, centres)]
    ones = [np.ones_like(size) for size in sizes]
    right = np.hstack([-2 * centres, ones[1], sizes[1]])
    return np.hstack([places, sizes[0] + 16, ones[0]]), right / _STEPS**2


def similarity(places: Array, centres: Array) -> Array:
    """exp(-distance) between embedded places and centres."""
    left, right = _factors(places, centres)
    squares = left @ right.T
    return np.exp(np.negative(np.sqrt(squares, out=squares), out=squares), out=squares)


@dataclass(frozen=True)
class KernelSum:
    """A fitted function."""

    embedding: Embedding
    centres: Array
    weights: Array

    def of_squashed(self, squashed: Array, engine: str) -> Array:
        factors = _factors(self.embedding.embedded(squashed), self.centres)
        return load_engine(engine).kernel_sums(*factors, self.weights.astype(np.float32))


def informative_axes(function: KernelSum, squashed: Array) -> Array:
    """The directions in which a fitted function changes most, each stretched by how much."""
    places = function.embedding.embedded(squashed)
    near = similarity(places, function.centres)
    pulls = near * function.weights / np.maximum(-np.log(near), 0.05)
    slopes = (pulls @ function.centres - pulls.sum(axis=1)[:, None] * places) @ function.embedding.axes.T
    strengths, axes = np.linalg.eigh((slopes.T @ slopes).astype(np.float64))
    return (axes * (np.maximum(strengths, 0) / (strengths.max() + 1e-300) + 1e-9) ** 0.25)[:, -MOST_AXES:]
