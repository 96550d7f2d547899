"""Counts on many images. `match`, Count the rest and Export differ only in where the objects come from."""

from .export import Export, count_many
from .match import MatchRun
from .tables import CountLayout, breakdown, has_frames

__all__ = ["CountLayout", "Export", "MatchRun", "breakdown", "count_many", "has_frames"]
