"""Keep napari from crashing when a result layer is deleted.

VisPy leaves a layer's vertex arrays switched on after deleting their buffers. Some drivers, Mesa's software
renderer among them, then crash on drawing the next image. Every VisPy program switches on the arrays it
needs, so switching them all off is safe.
"""

from typing import Any

from qtpy.QtWidgets import QApplication
from vispy.gloo import gl

_GUARANTEED_ARRAYS = 16


def release_vertex_arrays(_: Any = None) -> None:
    for widget in QApplication.allWidgets():
        from_vispy = type(widget).__module__.startswith("vispy")
        if from_vispy and widget.inherits("QOpenGLWidget") and widget.isValid():
            widget.makeCurrent()
            for index in range(_GUARANTEED_ARRAYS):
                gl.glDisableVertexAttribArray(index)
