"""A probe and its settings; its examples merged and posed."""

from .adapting import chosen_channels, examples_for, lesson_for, patch_for, reordered
from .depth import depth_of
from .gates import MOST_GATES, SIZES, WIDEST_RING, Gate, Gating, column_for
from .imaging import Imaging, channel_keys, zoomed
from .merging import merged
from .poses import Pose, filled, mean_patch, posed, poses, turns_merged, unposed, warped
from .probe import (
    Probe,
    as_probe,
    gating_of,
    imaging_of,
    patches_of,
    settings_for,
    taught,
    teaching_of,
    with_examples,
)
from .settings import DEFAULT_KEEP, SearchOptions, Settings, parse_numbers
from .softening import SoftLift
from .teaching import Crop, Estimate, Lesson, Teaching

__all__ = [
    "DEFAULT_KEEP",
    "MOST_GATES",
    "SIZES",
    "WIDEST_RING",
    "Crop",
    "Estimate",
    "Gate",
    "Gating",
    "Imaging",
    "Lesson",
    "Pose",
    "Probe",
    "SearchOptions",
    "Settings",
    "SoftLift",
    "Teaching",
    "as_probe",
    "channel_keys",
    "chosen_channels",
    "column_for",
    "depth_of",
    "examples_for",
    "filled",
    "gating_of",
    "imaging_of",
    "lesson_for",
    "mean_patch",
    "merged",
    "parse_numbers",
    "patch_for",
    "patches_of",
    "posed",
    "poses",
    "reordered",
    "settings_for",
    "taught",
    "teaching_of",
    "turns_merged",
    "unposed",
    "warped",
    "with_examples",
    "zoomed",
]
