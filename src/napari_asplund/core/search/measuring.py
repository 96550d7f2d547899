"""The last step for a match: its distance in float64, and its row in the table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..arrays import Block, Shape, window
from ..metric import Lift, Metric, log_bounds
from ..scoring import Variant, candidate_type
from .edges import cut_by

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_SAMPLES_AT_ONCE = 1 << 17


def measured_type(ndim: int) -> np.dtype[Any]:
    measures = [("distance", "f8"), ("factor", "f8"), ("cut", "?"), ("forbidden", "?")]
    return np.dtype([*candidate_type(ndim).descr, *measures])


def measured(variant: Variant, block: Block, found: Array, shape: Shape, lift: Lift, metric: Metric) -> Array:
    """Candidates of one variant, with their distance and factor over the part that is on the image."""
    patch = variant.patch
    matches = np.zeros(len(found), measured_type(len(shape)))
    matches[list(found.dtype.names or ())] = found
    matches["cut"], matches["forbidden"] = cut_by(variant, found["position"], shape)
    probe, corners = lift(patch.pixels), found["position"] - patch.anchor

    def measure(rows: Any, samples: Array, own: Array) -> None:
        residuals = lift(samples)
        residuals -= own[:, None]
        log_mu, log_lam = log_bounds(residuals, metric)
        spoilt = np.isnan(residuals.sum(axis=(0, 2))) if samples.dtype.kind == "f" else False
        matches["distance"][rows] = np.where(spoilt, np.nan, (log_lam - log_mu).max(axis=0))
        matches["factor"][rows] = lift.factor((log_lam + log_mu).mean(axis=0) / 2)

    fitting = ((corners >= 0) & (corners + patch.shape <= shape)).all(axis=1)
    whole, at_once = np.flatnonzero(fitting), max(1, _SAMPLES_AT_ONCE // patch.pixels.size)
    for start in range(0, len(whole), at_once):
        rows = whole[start : start + at_once]
        windows: Any = sliding_window_view(block.pixels, patch.shape, axis=tuple(range(1, probe.ndim)))
        samples = windows[:, *(corners[rows] - block.origin).T].reshape(len(probe), len(rows), -1)
        if patch.mask.all():
            measure(rows, samples, probe.reshape(len(probe), -1))
        else:
            measure(rows, samples.compress(patch.mask.ravel(), axis=-1), probe[:, patch.mask])
    for row in np.flatnonzero(~fitting):
        start, stop = np.maximum(-corners[row], 0), np.minimum(shape - corners[row], patch.shape)
        part = window(start, stop - start)
        if (mask := patch.mask[part]).any():
            measure(
                [row], block.cut(corners[row] + start, stop - start)[:, None, mask], probe[:, *part][:, mask]
            )
        else:
            matches["distance"][row] = matches["factor"][row] = np.nan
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
