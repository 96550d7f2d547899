"""The layers of the Asplund map: a map for each probe, their minima, and which probe is nearest."""

from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Points
from napari.utils.colormaps.standardize_color import transform_color

from ...io import numbered_colour
from ..common.inputs.layer_image import LayerImage
from ..common.rasters import on_image
from ..common.viewer import transforms
from ..common.viewer.result_layer import ResultLayer
from ..common.viewer.style import MINIMUM_COLOUR, SELECTED_COLOUR, distance_colormap, label_colormap
from ..common.viewer.versions import show_colour_bar
from .mapper import Maps
from .shapes import MOST_SHAPES
from .summaries import MapSummary, spacing

MAP, MINIMA, NEAREST = "Asplund map", "Asplund minima", "Asplund nearest"
#: In place of a probe's number: the Labels layer is shown, or the image alone.
SHOW_NEAREST, SHOW_IMAGE = -1, -2

Limits = list[tuple[float, float]]


def limits_of(maps: Maps) -> Limits:
    """For each map, the distances to spread the colours over: those of its better part."""
    limits = []
    for distances in maps.distances:
        sample = distances.ravel()[:: max(distances.size // 50_000, 1) | 1]
        sample = sample[np.isfinite(sample)]
        low, high = np.percentile(sample, [0.05, 70]).tolist() if sample.size else (0, 1)
        # Minima may be too sharp to reach that percentile; but the probe's own 0 would leave the rest dim.
        best = np.sort(np.fmin.reduce(distances.reshape(-1, distances.shape[-1]), axis=1))
        low = min(low, float(np.nan_to_num(best[min(4, len(best) - 1)], nan=low)))
        # Equal limits would raise.
        limits.append((low, max(high, low + 1e-3)))
    return limits


def _are_alike(one: Any, other: Any) -> bool:
    """A scale that followed every move of a shape would flicker, and napari is slow to redraw its bar."""
    return bool(np.abs(np.subtract(one, other)).max() <= 0.1 * np.ptp(other))


class MapLayers:
    """Draws what it is given, in place."""

    def __init__(self, viewer: Any) -> None:
        self._viewer, self._shown = viewer, 0
        self.maps: list[ResultLayer] = []
        self.minima, self.nearest = ResultLayer(viewer), ResultLayer(viewer)

    @property
    def is_incomplete(self) -> bool:
        """Whether the user has deleted a map."""
        return any(slot.layer is None for slot in self.maps)

    def draw_maps(self, maps: Maps, limits: Limits, view: LayerImage, *, rescale: bool = False) -> None:
        """Without `rescale`, a layer keeps its contrast limits, which the user may have set."""
        count = len(maps.distances)
        for slot in self.maps[count:]:
            slot.remove()
        self.maps = self.maps[:count] + [ResultLayer(self._viewer) for _ in range(len(self.maps), count)]
        for number, (slot, distances) in enumerate(zip(self.maps, maps.distances, strict=True)):
            data, frame = on_image(distances, maps.box, maps.mapper.plane, view, np.nan, maps.mapper.steps)
            is_new, name = slot.layer is None, f"{MAP} {number + 1}" if number else MAP
            style = {"colormap": distance_colormap(), "rgb": False, "cache": False, "multiscale": False}
            # In 3-D the least distance along each ray shows, which is the best match.
            style |= {"visible": self._shown == number, "rendering": "minip"}
            if is_new or (rescale and not _are_alike(slot.layer.contrast_limits, limits[number])):
                frame |= {"contrast_limits": limits[number]}
            slot.show(Image, name, data, frame, style)
            if is_new:
                show_colour_bar(slot.layer)

    def draw_minima(self, maps: Maps, summary: MapSummary, view: LayerImage, selected: int | None) -> None:
        minima, mapper = summary.minima, maps.mapper
        colours = transform_color([MINIMUM_COLOUR] * max(len(minima), 1))[: len(minima)]
        faces = transform_color([numbered_colour(n) for n in range(len(mapper.probes))])[minima["probe"]]
        if selected is not None:
            colours[selected] = transform_color(SELECTED_COLOUR)[0]
        features = {name: minima[name] for name in ("distance", "factor")} | {"shape": minima["probe"] + 1}
        side = min(min(spacing(mapper, number)) for number in range(len(mapper.probes)))
        values = transforms.frame_of(view.layer) | {
            "features": pd.DataFrame(features),
            "size": max(0.6 * side, 13) * view.geometry.factors[mapper.plane[-1]],
            "face_color": faces * (len(mapper.probes) > 1) if len(minima) else "transparent",
            "border_color": colours if len(minima) else MINIMUM_COLOUR,
        }
        places = view.geometry.places(minima["position"])
        data = view.on_layer_axes(places, view.channel_at(self._viewer.dims.point)).astype(float)
        self.minima.show(Points, MINIMA, data, values, {"border_width": 0.11, "ndim": view.layer.ndim})

    def draw_nearest(self, maps: Maps, summary: MapSummary, view: LayerImage) -> None:
        if summary.nearest is None:
            self.nearest.remove()
            return
        data, frame = on_image(summary.nearest, maps.box, maps.mapper.plane, view, 0, maps.mapper.steps)
        style = {"colormap": label_colormap([numbered_colour(number) for number in range(MOST_SHAPES)])}
        style |= {"opacity": 0.55, "visible": self._shown == SHOW_NEAREST, "cache": False}
        self.nearest.show(Labels, NEAREST, data, frame, style)

    def hide_summary(self) -> None:
        """The minima and labels are of an earlier map, and the next may be long in coming."""
        if (points := self.minima.layer) is not None and len(points.data):
            points.data = points.data[:0]
        if (labels := self.nearest.layer) is not None:
            labels.data = np.broadcast_to(np.uint8(0), labels.data.shape)

    def show(self, which: int) -> None:
        """One probe's map, SHOW_NEAREST or SHOW_IMAGE. The minima show with each."""
        self._shown = which
        for number, slot in [*enumerate(self.maps), (SHOW_NEAREST, self.nearest)]:
            if slot.layer is not None and slot.layer.visible != (number == which):
                slot.layer.visible = number == which

    def release(self, note: str) -> None:
        """Leave the layers to the user, hidden, with `note` after their names."""
        for slot in [*self.maps, self.nearest, self.minima]:
            if slot.layer is not None:
                slot.release(f"Kept {slot.layer.name.removeprefix('Asplund ')}: {note}")

    def remove(self) -> None:
        for slot in [*self.maps, self.nearest, self.minima]:
            slot.remove()
