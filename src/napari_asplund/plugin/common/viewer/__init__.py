"""napari's quirks: transforms, units, result layers, OpenGL, and what differs between its versions."""
