"""Write a file so that a failure leaves the old one whole, and where to keep unnamed work."""

import os
import platform
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# A draft (temporary file) is named by computer and process, since several may share a folder.
_COMPUTER = f"{zlib.crc32(platform.node().encode()):08x}"
_DRAFT = re.compile(r"\.asplund-([0-9a-f]{8})-(\d+)-[0-9a-f]{8}")
_LONGEST_PAUSE = 24 * 3600


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a new file's path beside `path`. It takes the place of `path` if the block ends well."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it, or choose another.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Choose another name.")
    draft = _draft_in(path.parent, path.suffix)
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def data_folder() -> Path:
    """Where work that the user has not saved under a name is kept."""
    from platformdirs import user_data_path

    return user_data_path("napari-asplund", appauthor=False)


def _draft_in(folder: Path, suffix: str) -> Path:
    return folder / f".asplund-{_COMPUTER}-{os.getpid()}-{uuid.uuid4().hex[:8]}{suffix}"


def try_writing_in(folder: Path) -> None:
    """Raise what writing a file there would. Permissions alone do not tell, as on a network drive."""
    draft = _draft_in(folder, "")
    try:
        draft.write_bytes(b"\n")
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_abandoned_drafts(folder: Path) -> None:
    """Clear up after runs that were killed while they wrote."""
    for path in folder.glob(".asplund-*"):
        with suppress(OSError, psutil.AccessDenied):
            if (name := _DRAFT.match(path.name)) and _is_abandoned(path, name[1], int(name[2])):
                path.unlink()


def _is_abandoned(draft: Path, computer: str, process: int) -> bool:
    if time.time() - draft.stat().st_mtime > _LONGEST_PAUSE:
        return True
    try:
        return computer == _COMPUTER and psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
