"""A probe and its settings; its examples merged and posed."""

from .depth import depth_of
from .merging import merged
from .poses import Pose, filled, mean_patch, posed, poses, turns_merged, unposed, warped
from .probe import Probe, as_probe, patches_of, settings_for
from .settings import DEFAULT_KEEP, SearchOptions, Settings, parse_numbers
from .softening import SoftLift

__all__ = [
    "DEFAULT_KEEP",
    "Pose",
    "Probe",
    "SearchOptions",
    "Settings",
    "SoftLift",
    "as_probe",
    "depth_of",
    "filled",
    "mean_patch",
    "merged",
    "parse_numbers",
    "patches_of",
    "posed",
    "poses",
    "settings_for",
    "turns_merged",
    "unposed",
    "warped",
]
