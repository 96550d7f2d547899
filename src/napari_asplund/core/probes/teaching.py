"""What a probe was taught, as plain data: the marks, and the models fitted to them."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Tile, number_of, window
from .imaging import Imaging

Array = NDArray[Any]


@dataclass(frozen=True)
class Crop:
    """A stored piece of a marked image: a core to train on, with a margin for computing features."""

    origin: Array  # in the image
    pixels: Array  # every channel, channels first
    known: Mask  # where every object is marked
    core: Array  # the start and the stop of the core, in the crop

    @property
    def box(self) -> Tile:
        return window(self.origin, self.known.shape)


@dataclass(frozen=True)
class Lesson:
    """The marks on one image, in its pixels."""

    shape: Array
    maximum: float  # the image's, which decides its white
    threshold: float  # that the untaught probe used on this image
    accepted: Array
    kinds: Array  # of the accepted, as text
    rejected: Array
    crops: tuple[Crop, ...] = ()
    imaging: Imaging = field(default_factory=Imaging)


@dataclass(frozen=True)
class Estimate:
    """How well a taught probe can be expected to count, judged on marks that were left out in turn.

    Attributes
    ----------
    precision, recall : float or None
        The share of the matches that are objects, and of the objects that are found. None if there are too
        few marks to say.
    marks : int
        The objects that this rests on: those in areas where every one is marked.
    images : int
        The images that hold such areas. If there are several, whole images were left out.
    """

    precision: float | None
    recall: float | None
    marks: int
    images: int

    def __str__(self) -> str:
        objects = number_of(self.marks, "marked object")
        if self.precision is None or self.recall is None:
            return (
                f"Too few marks to say how accurate the count is ({objects} in checked areas). Mark every "
                "object in an area that holds 20 or more."
            )
        where = f"{self.images} images" if self.images > 1 else "one image; other images may do worse"
        return (
            f"Expect about {self.precision:.0%} of the matches to be right, and {self.recall:.0%} of the "
            f"objects to be found. This rests on {objects} in {where}."
        )


@dataclass(frozen=True)
class Teaching:
    """All that a probe has learnt: its lessons, the fitted models and their estimated accuracy."""

    lessons: tuple[Lesson, ...]
    #: A detector's arrays for each of the probe's kinds, in their order; none if the marks are too few.
    #: Only core.learning reads them.
    models: tuple[dict[str, Array], ...] = ()
    estimate: Estimate = field(default=Estimate(None, None, 0, 0))
    #: Where too few marks for a detector put the examples' threshold. With neither, the marks await a fit.
    threshold: float = math.nan
    #: The pretrained weights, if the probe uses any, so that it needs no download elsewhere.
    network: dict[str, Array] = field(default_factory=dict)

    def arrays(self) -> dict[str, Array]:
        """All of it, as numbers and text under names like a file's path."""
        groups: dict[str, Any] = {f"models/{index}": model for index, model in enumerate(self.models)}
        for index, lesson in enumerate(self.lessons):
            groups[f"lessons/{index}"] = {
                n: v for n, v in vars(lesson).items() if n not in ("crops", "imaging")
            } | {
                "pixel_size": lesson.imaging.pixel_size or 0.0,
                "channel_names": np.array(lesson.imaging.channel_names, str),
            }
            groups |= {f"lessons/{index}/crops/{n}": vars(crop) for n, crop in enumerate(lesson.crops)}
        groups["estimate"] = {name: np.nan if v is None else v for name, v in vars(self.estimate).items()}
        groups["network"] = self.network
        groups["answers"] = {"threshold": self.threshold}
        return {
            f"{group}/{name}": np.asarray(v) for group, items in groups.items() for name, v in items.items()
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        tree: dict[str, Any] = {}
        for path, array in arrays.items():
            *groups, name = path.split("/")
            branch = tree
            for group in groups:
                branch = branch.setdefault(group, {})
            branch[name] = array

        def listed(branch: dict[str, Any]) -> list[Any]:
            return [branch[str(index)] for index in range(len(branch))]

        def lesson(items: dict[str, Any]) -> Lesson:
            plain: Any = {name: items[name].item() for name in ("maximum", "threshold")}
            size, names = float(items.pop("pixel_size", 0)), items.pop("channel_names", ())
            plain["imaging"] = Imaging(pixel_size=size or None, channel_names=names)
            return Lesson(
                **items | plain | {"crops": tuple(Crop(**c) for c in listed(items.get("crops", {})))}
            )

        figures = (tree["estimate"][item.name].item() for item in fields(Estimate))
        estimate = Estimate(*(None if np.isnan(figure) else figure for figure in figures))  # type: ignore[arg-type]
        lessons, models = tuple(map(lesson, listed(tree["lessons"]))), tuple(listed(tree.get("models", {})))
        threshold = float(tree.get("answers", {}).get("threshold", math.nan))
        return cls(lessons, models, estimate, threshold, tree.get("network", {}))
