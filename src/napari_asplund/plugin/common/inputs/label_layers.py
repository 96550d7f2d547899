"""Layers of cells or regions, as other programs' label images arrive in napari."""

from typing import Any

import numpy as np
from napari.layers import Labels

from ....core.arrays import Refusal
from ..viewer import transforms
from ..viewer.result_layer import image_layers
from .layer_image import LayerImage, levels_of, shape_of
from .layouts import split_from_one_file


def could_be_labels(viewer: Any, layer: Any, view: LayerImage) -> bool:
    """napari opens a label image of 8 or 16 bits as an Image layer."""
    return (
        layer not in view.layers
        and not layer.rgb
        and np.dtype(layer.dtype).kind in "iu"
        and shape_of(layer) == view.geometry.shape[-layer.ndim :]
        and len(split_from_one_file(viewer, layer)) == 1
    )


def label_images(viewer: Any, view: LayerImage | None) -> list[tuple[str, Any]]:
    """The Image layers that could be labels of `view`, as choices."""
    return [(own.name, own) for own in image_layers(viewer) if view and could_be_labels(viewer, own, view)]


def as_labels(viewer: Any, layer: Any, view: LayerImage) -> Any:
    """A Labels layer of an Image layer, which is then hidden. Labels with no scale get that of `view`."""
    if not isinstance(layer, Labels):
        layer.visible = False
        layer = viewer.add_labels(layer.data, name=f"{layer.name} labels", **transforms.frame_of(layer))
    is_plain = np.array_equal(transforms.own_matrix(layer), np.eye(layer.ndim + 1))
    if is_plain and shape_of(layer) == shape_of(view.layer)[-layer.ndim :]:
        for name in ("scale", "translate", "units"):
            setattr(layer, name, getattr(view.layer, name)[-layer.ndim :])
    return layer


def labels_on(viewer: Any, labels: Any, view: LayerImage) -> Any:
    """The data of a Labels layer that lies on the pixels of `view`, safe from further painting."""
    if not np.allclose(transforms.world_matrix(viewer, labels)[-3:, -3:], view.level_matrix[-3:, -3:]):
        raise Refusal(
            f"'{labels.name}' does not lie on the pixels of '{view.name}'. Give both layers the same scale "
            "and position."
        )
    data = levels_of(labels)[0]
    if view.channel_slider is not None and labels.ndim == view.layer.ndim:
        # Paint on any channel counts.
        return data.max(axis=view.channel_slider)
    return data.copy() if isinstance(data, np.ndarray) else data
