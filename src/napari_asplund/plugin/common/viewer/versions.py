"""What differs between the releases of napari that are supported, and every use of its private names."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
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


def simplify_thumbnail(vectors: Any) -> None:
    """napari draws a Vectors layer's thumbnail line by line, at every change."""
    vectors._max_vectors_thumbnail = 32


def is_being_drawn(shapes: Any) -> bool:
    """Whether its last shape is not finished yet."""
    return bool(shapes._is_creating)


def drawing_without_numba() -> ExitStack:
    """Until this is closed, Shapes layers use the plain Python twins of napari's kernels."""
    undo = ExitStack()

    def swap(module: Any, name: str, twin: Any) -> None:
        undo.callback(setattr, module, name, getattr(module, name))
        setattr(module, name, twin)

    # A release that keeps them elsewhere only makes the first shape wait.
    with suppress(ImportError, AttributeError):
        from napari.layers.shapes import _accelerated_triangulate_dispatch as dispatch
        from napari.layers.shapes import _accelerated_triangulate_python as twins
        from napari.layers.shapes import shapes
        from napari.layers.shapes._shapes_models import _polygon_base, shape

        swap(shapes, "warmup_numba_cache", lambda: None)
        for module in (dispatch, shape, _polygon_base):
            for name in [name for name in vars(module) if hasattr(twins, f"{name}_py")]:
                swap(module, name, getattr(twins, f"{name}_py"))
    return undo


def show_colour_bar(image: Any) -> None:
    if hasattr(image, "colorbar"):
        image.colorbar.visible = True


def when_closed(viewer: Any, method: Callable[[], None]) -> None:
    """The method is held weakly. A viewer with no window never says that it has closed."""
    if hasattr(viewer, "window"):
        viewer.window._qt_window.destroyed.connect(method)


def theme_colour(theme: str, role: str) -> str:
    return "#{:02x}{:02x}{:02x}".format(*getattr(get_theme(theme), role).as_rgb_tuple()[:3])


def unwrapped(viewer: Any) -> Any:
    """napari hands plugins a proxy, whose layers are proxies too and so never `is` one another."""
    return getattr(viewer, "__wrapped__", viewer)


def changing_many(viewer: Any) -> AbstractContextManager[Any]:
    """Otherwise napari collects its garbage after each layer that goes. Its older versions always do."""
    return getattr(viewer.layers, "batched_update", nullcontext)()
