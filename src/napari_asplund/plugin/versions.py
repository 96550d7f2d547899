"""What differs between the releases of napari that are supported."""

from typing import Any

from napari.utils.theme import get_theme


def camera(viewer: Any) -> Any:
    return viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera


def canvas_size(viewer: Any) -> tuple[int, int]:
    """Height and width, in the screen's pixels."""
    return viewer.canvas.size if hasattr(viewer, "canvas") else viewer._canvas_size


def shown_units(viewer: Any) -> Any:
    """The units that napari converts all layers to, or None where it draws their numbers as they are."""
    return getattr(viewer.layers, "units", None)


def theme_colour(theme: str, role: str) -> str:
    return "#{:02x}{:02x}{:02x}".format(*getattr(get_theme(theme), role).as_rgb_tuple()[:3])
