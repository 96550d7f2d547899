"""The study's file. docs/study-file.md describes the format."""

from .database import SUFFIX, StudyInUse
from .store import Store
from .unfinished import EarlierWork, earlier_work, is_unnamed, new_unnamed_path, remember

__all__ = [
    "SUFFIX",
    "EarlierWork",
    "Store",
    "StudyInUse",
    "earlier_work",
    "is_unnamed",
    "new_unnamed_path",
    "remember",
]
