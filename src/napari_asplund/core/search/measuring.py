"""The last step for a match: its distance in float64, and its row in the table."""

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block, Shape, spanned
from ..metric import Lift, Metric, windows_log_bounds
from ..scoring import Variant, candidate_type
from .edges import cut_by

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_SAMPLES_AT_ONCE = 1 << 17


def measured_type(ndim: int) -> np.dtype[Any]:
    measures = [("distance", "f8"), ("factor", "f8"), ("cut", "?"), ("forbidden", "?")]
    return np.dtype([*candidate_type(ndim).descr, *measures])


def measured(
    variant: Variant, block: Block, found: Array, shape: Shape, lift: Lift, metric: Metric, engine: str
) -> Array:
    """Candidates of one variant, with their distance and factor over the part that is on the image."""
    patch = variant.patch
    matches = np.zeros(len(found), measured_type(len(shape)))
    matches[list(found.dtype.names or ())] = found
    matches["cut"], matches["forbidden"] = cut_by(variant, found["position"], shape)
    probe, corners = lift(patch.pixels), found["position"] - patch.anchor

    is_whole = ((corners >= 0) & (corners + patch.shape <= shape)).all(axis=1)
    at_once, own = max(1, _SAMPLES_AT_ONCE // patch.pixels.size), probe[:, None, patch.mask]
    inside = slice(None) if patch.mask.all() else np.flatnonzero(patch.mask)
    for group in (np.flatnonzero(is_whole), np.flatnonzero(~is_whole)):
        for rows in (group[start : start + at_once] for start in range(0, len(group), at_once)):
            residuals = lift(
                block.boxes(corners[rows], patch.shape).reshape(len(own), len(rows), -1)[..., inside], engine
            )
            residuals -= own
            seen = None
            if not is_whole[rows[0]]:
                places = zip(spanned(corners[rows], patch.shape), shape, strict=True)
                seen = reduce(np.logical_and, [(at >= 0) & (at < size) for at, size in places])[:, patch.mask]
            log_mu, log_lam = windows_log_bounds(residuals, metric, seen, engine)
            distances = (log_lam - log_mu).max(axis=0)
            matches["distance"][rows], matches["factor"][rows] = (
                distances,
                lift.factor((log_lam + log_mu).mean(axis=0) / 2),
            )
    return matches


def match_table(matches: Array, variants: Sequence[Variant]) -> "pd.DataFrame":
    import pandas as pd

    won = matches["variant"]
    columns = {f"axis-{axis}": values.astype(np.int64) for axis, values in enumerate(matches["position"].T)}
    columns |= {name: matches[name].astype(np.float64) for name in ("score", "distance", "factor")}
    columns["label"] = pd.array(np.array([variant.label for variant in variants], object)[won], dtype="str")
    for name, dtype in (("angle", float), ("flipped", bool), ("scale", float)):
        columns[name] = np.array([getattr(variant.pose, name) for variant in variants], dtype)[won]
    return pd.DataFrame(columns | {"cut": matches["cut"]})
