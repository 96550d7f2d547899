"""A study's spot check: its groups, its next area, and what the checked areas say."""

from .grouping import as_grouping, group_of, groupings, groups_of
from .results import CAVEAT, SpotResults, with_interval, with_span
from .study_survey import AreaToCheck, FrameCache, StudySurvey, new_plan

__all__ = [
    "CAVEAT",
    "AreaToCheck",
    "FrameCache",
    "SpotResults",
    "StudySurvey",
    "as_grouping",
    "group_of",
    "groupings",
    "groups_of",
    "new_plan",
    "with_interval",
    "with_span",
]
