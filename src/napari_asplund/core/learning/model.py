"""What was learnt of one kind of object."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .features import FeatureExtractor
from .kernels import Embedding, KernelSum

Array = NDArray[Any]

#: A detector's scores are scaled so that this is its threshold.
THRESHOLD = 0.5


@dataclass(frozen=True)
class Model:
    """A detector, whose function peaks at about 1 on objects, and how far the examples are trusted."""

    bins: Array
    extractor: FeatureExtractor
    function: KernelSum
    #: The lowest peak that counts as an object.
    least_peak: float
    #: The side of the box used to suppress overlapping peaks, in object sizes.
    room: float
    #: As in `MarksSay`.
    trusted: float = 0.0
    precision: float = 0.0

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
        extractor = FeatureExtractor(a["size"], a["mixtures"], float(a["contrast"]), bool(a["directed"]))
        function = KernelSum(Embedding(a["usual"], a["spread"], a["axes"]), a["centres"], a["weights"])
        numbers = (float(a[name]) for name in ("least_peak", "room", "trusted", "precision"))
        return cls(a["bins"], extractor, function, *numbers)


def as_scores(heights: Array, least_peak: float) -> Array:
    return 1 / (1 + np.square(np.maximum(heights, 0) / np.float32(least_peak)))
