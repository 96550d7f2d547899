"""How much memory this process may use. Under Slurm or in a container, that is less than the machine has."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: By a hierarchy's controllers, which are none in version 2: its files, and the cache that can be dropped.
_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


@cache
def total_memory() -> int:
    """Every image of a folder asks for it."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _limits())])


def available_memory() -> int:
    return min([psutil.virtual_memory().available, *(max(limit - used, 0) for limit, used in _limits())])


def _limits() -> Iterator[tuple[int, int]]:
    """The limit and the use of each of Linux's control groups that holds this process and has a limit."""
    for line in _OWN_GROUPS.read_text("utf-8").splitlines() if _OWN_GROUPS.exists() else ():
        _, controller, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents) if controller in _FILES else ():
            (limit, used, droppable), folder = _FILES[controller], _GROUPS / controller / group
            with suppress(OSError, ValueError):  # It is out of sight, or its limit is "max".
                most, now = (int((folder / file).read_text("ascii")) for file in (limit, used))
                counts = dict(map(str.split, (folder / "memory.stat").read_text("ascii").splitlines()))
                yield most, now - int(counts.get(droppable, 0))
