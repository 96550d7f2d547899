"""What was learnt of one kind of object. Kinds of about one size share a detector, which also sorts them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .features import FeatureExtractor
from .kernels import Embedding, KernelSum
from .pretrained import Head

Array = NDArray[Any]

#: A detector's scores are scaled so that this is its threshold.
THRESHOLD = 0.5


@dataclass(frozen=True)
class Model:
    """A detector, whose function peaks at about 1 on objects, and how far the examples are trusted."""

    bin_shape: Array
    extractor: FeatureExtractor
    function: KernelSum
    least_peak: float  # the lowest that counts as an object
    spacing: float  # the side of the box that suppresses overlapping peaks, in objects' sizes
    #: Shaped (features + 1, kinds): weights of the squashed features and a constant. The highest sum wins.
    sorter: Array
    #: The first of the kinds that share this detector.
    leader: int = 0
    #: As in `AreaEvidence`.
    trusted: float = 0.0
    precision: float = 0.0
    usual_score: float = math.nan
    faintest: float = 0.0
    #: For `moved_to_middles`. With none, a peak on the image's edge stays there.
    depth: Array = field(default_factory=lambda: np.zeros(0))
    pretrained: Head | None = None

    def kinds_of(self, squashed: Array) -> Array:
        """By their places among the detector's kinds."""
        return (squashed @ self.sorter[:-1] + self.sorter[-1]).argmax(axis=1)

    def for_axes(self, count: int) -> Self:
        """Adapted to an image with more or fewer leading stack axes than the marked ones."""
        extra = max(count - len(self.bin_shape), 0)
        size, bin_shape = (
            np.pad(self.extractor.size, (extra, 0)),
            np.pad(self.bin_shape, (extra, 0), constant_values=1),
        )
        return replace(
            self, bin_shape=bin_shape[-count:], extractor=replace(self.extractor, size=size[-count:])
        )

    def arrays(self) -> dict[str, Array]:
        parts = vars(self) | vars(self.extractor) | vars(self.function) | vars(self.function.embedding)
        parts["bins"] = parts.pop("bin_shape")  # its name in probe files
        if (head := parts.pop("pretrained")) is not None:
            parts |= vars(head)
        nested = FeatureExtractor, KernelSum, Embedding
        return {name: np.asarray(part) for name, part in parts.items() if not isinstance(part, nested)}

    @classmethod
    def from_arrays(cls, a: dict[str, Array]) -> Self:
        flags = bool(a["directed"]), bool(a["with_levels"])
        extractor = FeatureExtractor(a["size"], a["mixtures"], float(a["contrast"]), *flags)
        function = KernelSum(Embedding(a["usual"], a["spread"], a["axes"]), a["centres"], a["weights"])
        peak, spacing = float(a["least_peak"]), float(a["spacing"])
        trust = float(a["trusted"]), float(a["precision"])
        model = cls(a["bins"], extractor, function, peak, spacing, a["sorter"], int(a["leader"]), *trust)
        if "depth" not in a:  # It is from a probe file of version 3.
            return model
        head = Head(a["colours"], a["head"], float(a["share"])) if "head" in a else None
        of_marks: Any = {name: float(a[name]) for name in ("usual_score", "faintest")}
        return replace(model, depth=a["depth"], pretrained=head, **of_marks)


def as_scores(heights: Array, least_peak: float) -> Array:
    return 1 / (1 + np.square(np.maximum(heights, 0) / np.float32(least_peak)))
