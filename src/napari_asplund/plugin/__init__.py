"""The napari side of a study: its inputs, overlays, tasks and widgets."""
