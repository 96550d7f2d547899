"""Many images, on workers."""

from .cluster import Cluster, ClusterError
from .forked import ForkedPool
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
    "Cluster",
    "ClusterError",
    "Finding",
    "ForkedPool",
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
