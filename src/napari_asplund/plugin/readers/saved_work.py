"""Dropping a study, a probe file or a palette on napari opens it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core.arrays import Refusal
from ..common.viewer.style import PLUGIN

Reader = Callable[[str | list[str]], list[tuple[None]]]

# To napari this says that the file was read, and gives no layer.
_NO_LAYER = [(None,)]


def probe_reader(path: str | list[str]) -> Reader | None:
    return _load_probe if _only(path).lower().endswith(".probe.tif") else None


def study_reader(path: str | list[str]) -> Reader | None:
    return _open_study if _only(path).lower().endswith(".asplund") else None


def palette_reader(path: str | list[str]) -> Reader | None:
    return _load_palette if _only(path).lower().endswith(".palette.json") else None


def _only(path: str | list[str]) -> str:
    paths = [path] if isinstance(path, str | Path) else path
    return str(paths[0]) if len(paths) == 1 else ""


def _load_probe(path: str | list[str]) -> list[tuple[None]]:
    from ...io import load_probe

    file = Path(_only(path))
    probe = load_probe(file)
    _with_panel(file).session.use_probe(probe, file.name)
    return _NO_LAYER


def _open_study(path: str | list[str]) -> list[tuple[None]]:
    file = Path(_only(path))
    _with_panel(file).files.open(file)
    return _NO_LAYER


def _load_palette(path: str | list[str]) -> list[tuple[None]]:
    from ..common.widgets.controls import open_widget

    file = Path(_only(path))
    open_widget(_viewer_for(file), "Colours").live.load(file)
    return _NO_LAYER


def _with_panel(file: Path) -> Any:
    from ..find.following import FindFollower

    viewer = _viewer_for(file)
    viewer.window.add_plugin_dock_widget(PLUGIN, "Find objects")[0].show()
    return FindFollower.of(viewer)


def _viewer_for(file: Path) -> Any:
    import napari

    from ..common.viewer.versions import unwrapped

    if (viewer := unwrapped(napari.current_viewer())) is None:
        raise Refusal(f"{file.name} is no image. Open it in a napari window.")
    return viewer
