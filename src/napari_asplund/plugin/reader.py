"""Dropping a probe file on napari loads it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.arrays import Refusal
from .samples import PLUGIN


def probe_reader(path: str | list[str]) -> Callable[..., Any] | None:
    paths = [path] if isinstance(path, str | Path) else path
    return _load if len(paths) == 1 and str(paths[0]).lower().endswith(".probe.tif") else None


def _load(path: str | list[str]) -> list[tuple[None]]:
    import napari

    from ..io import load_probe
    from .attaching import session_of, unwrapped

    file = Path(path if isinstance(path, str | Path) else path[0])
    viewer = unwrapped(napari.current_viewer())
    if viewer is None:
        raise Refusal(f"{file.name} is a probe, not an image. Open it in a viewer, or with load_probe.")
    probe = load_probe(file)
    viewer.window.add_plugin_dock_widget(PLUGIN, "Find objects")
    session_of(viewer).use_probe(probe, file.name)
    # To napari this says that the file was read, and gives no layer.
    return [(None,)]
