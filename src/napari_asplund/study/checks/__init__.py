"""A study's spot check: its groups, its next area, and what the checked areas say."""

from .grouping import groupings, groups_of
from .results import CAVEAT, SpotResults, with_interval
from .study_survey import AreaToCheck, FrameCache, StudySurvey, new_plan

__all__ = [
    "CAVEAT",
    "AreaToCheck",
    "FrameCache",
    "SpotResults",
    "StudySurvey",
    "groupings",
    "groups_of",
    "new_plan",
    "with_interval",
]
