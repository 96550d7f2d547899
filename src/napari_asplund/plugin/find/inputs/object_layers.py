"""The Labels layers that give images their objects."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from ....core.arrays import Refusal
from ....core.tallying import RegionImage
from ....images import NamedRegions
from ...common.inputs.label_layers import as_labels, labels_on
from ...common.inputs.layer_image import LayerImage


class ObjectLayers:
    """Which goes with which image layer. The study keeps a copy, so the user's layer is never changed."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._labels: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    def of(self, image_layer: Any) -> Any:
        labels = None if image_layer is None else self._labels.get(image_layer)
        return labels if labels is not None and labels in self._viewer.layers else None

    def images_of(self, labels: Any) -> list[Any]:
        return [image_layer for image_layer, own in self._labels.items() if own is labels]

    def choose(self, layer: Any, view: LayerImage) -> None:
        labels = as_labels(self._viewer, layer, view)
        RegionImage(labels_on(self._viewer, labels, view), view.geometry.shape, what="objects")
        # It would go on showing the objects that are rejected.
        self._labels[view.layer], labels.visible = labels, False

    def clear(self) -> None:
        self._labels.clear()

    def copying(self, view: LayerImage) -> Callable[[], NamedRegions] | None:
        """For a worker to call."""

        def copy() -> NamedRegions:
            try:
                return NamedRegions.of_labels(data, view.geometry.shape)
            except Refusal as error:
                raise Refusal(
                    f"'{name}' is too large, or its numbers are, to be copied into the study. Save it as a "
                    "TIFF or Zarr with the image's name, and choose its folder under Objects."
                ) from error

        if (labels := self.of(view.layer)) is None:
            return None
        data, name = labels_on(self._viewer, labels, view), labels.name
        return copy
