"""The last step for a match: its exact pixel, its distance in float64, and its row in the table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Block
from ..metric import Lift, Metric, log_bounds
from .variants import Variant, candidate_type

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_SAMPLES_AT_ONCE = 1 << 18


def measured_type(ndim: int) -> np.dtype[Any]:
    return np.dtype([*candidate_type(ndim).descr, ("distance", "f8"), ("factor", "f8")])


def measured(variant: Variant, block: Block, found: Array, lift: Lift, metric: Metric) -> Array:
    """Candidates of one variant, refined and with their distance and factor."""
    patch = variant.patch
    matches = np.zeros(len(found), measured_type(patch.mask.ndim))
    matches[list(found.dtype.names or ())] = found
    variant.refine(block, matches, np.ones(len(matches), bool))
    probe = lift(patch.samples)[:, None]
    at_once = max(1, _SAMPLES_AT_ONCE // patch.pixels.size)
    for start in range(0, len(matches), at_once):
        batch = matches[start : start + at_once]
        windows = np.stack([block.cut(corner, patch.shape) for corner in batch["position"] - patch.anchor], 1)
        samples = windows.reshape(len(windows), len(batch), -1)
        residuals = lift(samples if patch.mask.all() else samples.compress(patch.mask.ravel(), axis=-1))
        residuals -= probe
        log_mu, log_lam = log_bounds(residuals, metric)
        spoilt = np.isnan(residuals.sum(axis=(0, 2))) if windows.dtype.kind == "f" else False
        batch["distance"] = np.where(spoilt, np.nan, (log_lam - log_mu).max(axis=0))
        batch["factor"] = lift.factor((log_lam + log_mu).mean(axis=0) / 2)
    return matches


def match_table(matches: Array, variants: Sequence[Variant]) -> "pd.DataFrame":
    import pandas as pd

    winners = [variants[index] for index in matches["variant"]]
    columns = {f"axis-{axis}": values.astype(np.int64) for axis, values in enumerate(matches["position"].T)}
    columns |= {name: matches[name].astype(np.float64) for name in ("score", "distance", "factor")}
    columns["label"] = pd.Series([winner.label for winner in winners], dtype="str")
    for name, dtype in (("angle", float), ("flipped", bool), ("scale", float)):
        columns[name] = np.array([getattr(winner.pose, name) for winner in winners], dtype)
    return pd.DataFrame(columns)
