"""Work that has no name yet, kept in the user's data folder, and the way back to the last study."""

import json
import os
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...core.arrays import Refusal, number_of
from ...io import data_folder, replacing
from .database import SUFFIX
from .store import Store

# Unnamed studies with no manual work go once there are this many newer ones. Those with any stay.
_SLIGHT_ONES_KEPT = 10
# Looking into a study locks it, so a second look at the same time would take it for one that is in use.
_one_look = threading.Lock()


@dataclass(frozen=True)
class EarlierWork:
    """A study that can be taken up again."""

    path: Path
    description: str


def is_unnamed(path: Path | None) -> bool:
    return path is None or path.parent == (data_folder() / "unnamed").resolve()


def new_unnamed_path() -> Path:
    folder = data_folder() / "unnamed"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{time.strftime('%Y-%m-%d %H%M')} {uuid.uuid4().hex[:6]}{SUFFIX}"


def remember(path: Path) -> None:
    """Offer this named study at the next start."""
    with suppress(OSError):
        data_folder().mkdir(parents=True, exist_ok=True)
        with replacing(data_folder() / "last-study.json") as draft:
            draft.write_text(json.dumps(str(path)))


def earlier_work() -> list[EarlierWork]:
    """The last named study, and the unnamed ones that no window has open. It is for a worker.

    The newest come first, but a mere trial comes after any that holds manual work.
    """
    with _one_look:
        return _earlier_work()


def _earlier_work() -> list[EarlierWork]:
    paths = list((data_folder() / "unnamed").resolve().glob(f"[!.]*{SUFFIX}"))
    with suppress(OSError, ValueError, TypeError):
        paths.append(Path(json.loads((data_folder() / "last-study.json").read_text())))
    found, slight = list[EarlierWork](), list[EarlierWork]()
    for path in sorted(filter(os.path.isfile, paths), key=os.path.getmtime, reverse=True):
        when = time.strftime("%d %b, %H:%M", time.localtime(path.stat().st_mtime))
        if not is_unnamed(path):
            found.append(EarlierWork(path, f"{path.name}, {when}"))
            continue
        try:
            store = Store.open(path)
        except Refusal:  # It is in use, or damaged.
            continue
        store.abandon()
        images = store.contents.in_order()
        marks = sum(each.by_hand for image in images for each in (image.corrections, *image.set_aside))
        is_slight = not store.contents.has_manual_work
        if store.contents.is_empty or (is_slight and len(slight) >= _SLIGHT_ONES_KEPT):
            path.unlink(missing_ok=True)
            continue
        what = (
            images[0].name
            if len(images) == 1
            else number_of(len(images), "image")
            if images
            else "examples only"
        )
        (slight if is_slight else found).append(
            EarlierWork(path, f"{when}: {what}" + (f", {number_of(marks, 'correction')}" if marks else ""))
        )
    return found + slight
