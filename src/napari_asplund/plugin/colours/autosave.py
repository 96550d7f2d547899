"""Keep each palette in the user's data folder as it is made, so that a crash loses nothing."""

import textwrap
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...core.arrays import Progress, Refusal, number_of
from ...core.colours import Palette
from ...io import PALETTE_ENDING, data_folder, load_palette, remove_abandoned_drafts, save_palette
from ..common.tasks.scheduler import Task
from .draft import PaletteDraft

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


def recent_palettes(most: int) -> Iterator[tuple[str, Path]]:
    """The newest that can be read, each with some words to know it by."""
    for path in kept_palettes()[:most]:
        with suppress(Refusal, OSError):
            palette, when = (
                load_palette(path),
                time.strftime("%d %b, %H:%M", time.localtime(path.stat().st_mtime)),
            )
            names = textwrap.shorten(", ".join(palette.names), 30, placeholder="…")
            yield f"{names} ({number_of(len(palette.picks), 'click')}), {when}", path


class Autosave:
    """One file for each palette, so that neither a new one nor another window replaces it."""

    def __init__(self, task: Task) -> None:
        self._task, self._lock = task, threading.Lock()
        self._due: dict[Path, Palette] = {}
        self._kept: PaletteDraft | None = None

    def keep(self, draft: PaletteDraft, palette: Palette | None, *, at_once: bool = False) -> None:
        if palette is None or draft == self._kept:
            return
        self._kept = draft
        self._due[data_folder() / "palettes" / f"{draft.token}{PALETTE_ENDING}"] = palette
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
