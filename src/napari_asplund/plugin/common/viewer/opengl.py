"""Keep napari from crashing when a layer is deleted.

napari deletes a layer's buffers in whichever OpenGL context is current, which after the panel has been
painted is Qt's own. And VisPy leaves a layer's vertex arrays switched on after their buffers are gone. Some
drivers, Mesa's software renderer among them, crash on drawing the next image after either. Every VisPy
program switches on the arrays it needs, so switching them all off is safe.
"""

from typing import Any

from qtpy.QtWidgets import QApplication
from vispy.gloo import gl

_GUARANTEED_ARRAYS = 16


def prepare_for_removal(_: Any = None) -> None:
    for widget in QApplication.allWidgets():
        from_vispy = type(widget).__module__.startswith("vispy")
        if from_vispy and widget.inherits("QOpenGLWidget") and widget.isValid():
            widget.makeCurrent()
            for index in range(_GUARANTEED_ARRAYS):
                gl.glDisableVertexAttribArray(index)
