"""Keep each palette in the user's data folder as it is made, so that a crash loses nothing."""

import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from ...core.colours import Palette
from ...io import PALETTE_ENDING, data_folder, remove_abandoned_drafts, save_palette
from ..common.tasks.scheduler import Progress, Task

_MOST_KEPT = 100
# Long enough for the result to be drawn first.
_DELAY_MILLISECONDS = 300


def kept_palettes() -> list[Path]:
    """The newest first."""
    times = {}
    for path in (data_folder() / "palettes").glob(f"[!.]*{PALETTE_ENDING}"):
        with suppress(FileNotFoundError):  # Another window has cleared it away.
            times[path] = path.stat().st_mtime_ns
    return sorted(times, key=times.__getitem__, reverse=True)


class Autosave:
    """One file for each palette, so that neither a new one nor another window replaces it."""

    def __init__(self, task: Task) -> None:
        self._task, self._lock = task, threading.Lock()
        self._due: dict[Path, Palette] = {}
        self.start_another()

    def start_another(self) -> None:
        name = f"{time.strftime('%Y-%m-%d %H.%M')} {uuid.uuid4().hex[:6]}{PALETTE_ENDING}"
        self.path = data_folder() / "palettes" / name

    def keep(self, palette: Palette, *, at_once: bool = False) -> None:
        self._due[self.path] = palette
        if at_once:
            self.write()
        else:
            self._task.later(
                lambda: self._task.start(self.write, lambda _: None, must_finish=True), _DELAY_MILLISECONDS
            )

    def write(self, _: Progress | None = None) -> None:
        with self._lock:
            while self._due:
                path, palette = self._due.popitem()
                path.parent.mkdir(parents=True, exist_ok=True)
                is_new = not path.exists()
                save_palette(palette, path, overwrite=True)
                if is_new:
                    remove_abandoned_drafts(path.parent)
                    for old in kept_palettes()[_MOST_KEPT:]:
                        old.unlink(missing_ok=True)
