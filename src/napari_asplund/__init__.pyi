from . import lip
from ._version import __version__
from .core.checking import SpotCheck
from .core.colours import Palette, classify_colours, measure_colours, pick_colours, unmix
from .core.metric import (
    Bounds,
    ClippedProbeWarning,
    bounds,
    distance,
    distance_map,
    find_minima,
    is_neighbour,
    pointwise_distance,
)
from .core.outlines import measure, outline
from .core.probes import Probe
from .core.search import ask, find_matches, learn
from .core.tallying import count_by
from .io import load_palette, load_probe, save_palette, save_probe

__all__ = [
    "Bounds",
    "ClippedProbeWarning",
    "Palette",
    "Probe",
    "SpotCheck",
    "__version__",
    "ask",
    "bounds",
    "classify_colours",
    "count_by",
    "distance",
    "distance_map",
    "find_matches",
    "find_minima",
    "is_neighbour",
    "learn",
    "lip",
    "load_palette",
    "load_probe",
    "measure",
    "measure_colours",
    "outline",
    "pick_colours",
    "pointwise_distance",
    "save_palette",
    "save_probe",
    "unmix",
]
