"""What was learnt of one kind of object."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..probes import Teaching
from .features import FeatureExtractor
from .kernels import Embedding, KernelSum

Array = NDArray[Any]

#: A detector's scores are scaled so that this is its threshold.
THRESHOLD = 0.5


@dataclass(frozen=True)
class Model:
    """A detector, whose function peaks at about 1 on objects, or a corrector, added to the score."""

    bins: Array
    extractor: FeatureExtractor
    function: KernelSum
    #: The lowest peak that a detector counts as an object; 0 for a corrector.
    least_peak: float = 0.0
    #: The side of the box used to suppress a detector's overlapping matches, in object sizes.
    room: float = 0.0
    #: What a corrector adds everywhere.
    bias: float = 0.0

    @property
    def detects(self) -> bool:
        return self.least_peak > 0

    def for_axes(self, count: int) -> Self:
        """Adapted to an image with more or fewer leading stack axes than the marked ones."""
        extra = max(count - len(self.bins), 0)
        size, bins = np.pad(self.extractor.size, (extra, 0)), np.pad(self.bins, (extra, 0), constant_values=1)
        return replace(self, bins=bins[-count:], extractor=replace(self.extractor, size=size[-count:]))

    def arrays(self) -> dict[str, Array]:
        parts = vars(self) | vars(self.extractor) | vars(self.function) | vars(self.function.embedding)
        return {
            name: np.asarray(part)
            for name, part in parts.items()
            if name not in ("extractor", "function", "embedding")
        }

    @classmethod
    def from_arrays(cls, a: dict[str, Array]) -> Self:
        extractor = FeatureExtractor(
            a["size"], a["mixtures"], float(a["contrast"]), a["profiles"], bool(a["joint"])
        )
        function = KernelSum(Embedding(a["usual"], a["spread"], a["axes"]), a["centres"], a["weights"])
        return cls(a["bins"], extractor, function, float(a["least_peak"]), float(a["room"]), float(a["bias"]))


def detects(teaching: Teaching) -> bool:
    return Model.from_arrays(teaching.models[0]).detects


def as_scores(heights: Array, least_peak: float) -> Array:
    return 1 / (1 + np.square(np.maximum(heights, 0) / np.float32(least_peak)))
