"""Many images, on workers."""

from .pool import Pool
from .study_runs import (
    Finding,
    Opener,
    Recount,
    check_files,
    count_many,
    moved_images,
    reason,
    recount,
    refresh_summaries,
)

__all__ = [
    "Finding",
    "Opener",
    "Pool",
    "Recount",
    "check_files",
    "count_many",
    "moved_images",
    "reason",
    "recount",
    "refresh_summaries",
]
