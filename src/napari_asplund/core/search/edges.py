"""Which objects the image's edge cuts, and which of those count."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask, Positions, Shape
from ..scoring import Variant

Array = NDArray[Any]


def cut_by(variant: Variant, positions: Positions, shape: Shape) -> tuple[Any, Mask]:
    """Whether any side of the image cuts each object, and whether a forbidden side of the frame does.

    It is the object that must stick out, not its box. The counting frame forbids the left side and the far
    side of every other axis: the bottom, and a volume's last plane.
    """
    corner, size = variant.span(variant.body.inside)
    near, far = positions + corner < 0, positions + corner + size > shape
    return (near | far).any(axis=1), near[:, -1] | far[:, :-1].any(axis=1)


def passes_edge_rule(matches: Array, edges: str) -> Mask:
    return (
        np.ones(len(matches), bool)
        if edges == "all"
        else ~matches["cut" if edges == "whole" else "forbidden"]
    )
