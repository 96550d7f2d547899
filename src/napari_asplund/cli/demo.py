"""``napari-asplund demo``."""

import importlib.util
import os
import sys


def run_demo(sample: str, as_map: bool = False) -> int:
    if not any(importlib.util.find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        raise OSError('napari needs Qt to open a window. Install it with: pip install "napari[pyqt6]"')
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise OSError("There is no display to open napari on. Use a desktop, or 'napari-asplund match'.")
    import napari

    from ..plugin.samples import open_with_widget

    open_with_widget(napari.Viewer(), sample, "Asplund map" if as_map else "Find objects")
    napari.run()
    return 0
