"""The paper and only the paper: lift, tolerance, distance, map, minima and explanation."""

from .brightest import brightest_samples, maximum_among, maximum_without_strays
from .distances import Bounds, bounds, distance, is_neighbour, pointwise_distance
from .explanation import Bound, Explanation, Probing, explain
from .lift import (
    LEAST_TRANSMITTANCE,
    ClippedProbeWarning,
    Lift,
    choose_lift,
    clipping_notes,
    depth_gain,
    full_scale,
    looked_up,
    needs_maximum,
    warn_if_clipped,
)
from .maps import TILE_SECONDS, TileMapper, distance_map, fill_map
from .minima import DEFAULT_OVERLAP, find_minima, spaced
from .parameters import MapOptions, Metric
from .samples import sample_of
from .settling import settled_minima
from .sliding import FixedPoint, Slider, covering
from .tolerance import log_bounds, windows_log_bounds

__all__ = [
    "DEFAULT_OVERLAP",
    "LEAST_TRANSMITTANCE",
    "TILE_SECONDS",
    "Bound",
    "Bounds",
    "ClippedProbeWarning",
    "Explanation",
    "FixedPoint",
    "Lift",
    "MapOptions",
    "Metric",
    "Probing",
    "Slider",
    "TileMapper",
    "bounds",
    "brightest_samples",
    "choose_lift",
    "clipping_notes",
    "covering",
    "depth_gain",
    "distance",
    "distance_map",
    "explain",
    "fill_map",
    "find_minima",
    "full_scale",
    "is_neighbour",
    "log_bounds",
    "looked_up",
    "maximum_among",
    "maximum_without_strays",
    "needs_maximum",
    "pointwise_distance",
    "sample_of",
    "settled_minima",
    "spaced",
    "warn_if_clipped",
    "windows_log_bounds",
]
