"""An area of a spot check: its pixels with their surroundings, and its objects as the user corrects them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Refusal, Region, box_shape, box_start, grown
from ....io import as_rgb
from ....study import AreaToCheck, CheckedArea, Opener, ProbeDraft
from .pixel_readings import display_limits

Array = NDArray[Any]

# In objects' sizes: the surroundings in the plane and in depth, and how near a click is on an object.
_MARGIN, _MARGIN_IN_DEPTH, _ON_OBJECT = 1.2, 0.6, 0.25


class AreaPicture:
    """Making one reads the image. Positions are pixels of the level that was searched."""

    def __init__(self, area: AreaToCheck, probe: ProbeDraft, opener: Opener) -> None:
        count, geometry = area.count, area.count.geometry
        self.area, self.size, self.plane = area, count.matches.probe_shape, count.matches.plane
        #: The axis of a volume's depth, if there is one.
        self.depth = next(
            (axis for axis, n in enumerate(self.size) if n > 1 and axis not in self.plane), None
        )
        margin = np.where(self.size > 1, _MARGIN_IN_DEPTH, 0) * self.size
        margin[self.plane] = _MARGIN * self.size[self.plane].max()
        self.box = grown(area.box, np.ceil(margin).astype(int), geometry.shape)
        self._region = count.matches.region.for_search()
        positions = geometry.positions(count.places)
        inside = Region(area.box).contains(positions)
        self.objects, self.kinds = positions[inside], count.row_kinds[inside]
        #: Those that are in sight, and belong to other areas.
        self.neighbours = positions[~inside & Region(self.box).contains(positions)]
        self.channels = [
            at for at in probe.settings.use_channels or range(geometry.channels) if at < geometry.channels
        ]
        self._probe, self.error = probe, ""
        try:
            self._pixels = opener.searched(area.image).read(self.box)
        except (Refusal, OSError):
            # The reason would name the file, and so unblind the check.
            self._pixels = np.zeros((geometry.channels, *box_shape(self.box)), np.uint8)
            self.error = (
                "This area's image is missing, or has changed since it was counted. Close the check, and see "
                "the list of images."
            )

    def take_over(self, earlier: CheckedArea) -> None:
        """Start from what the user said of this area before, with the matches of any kind added since."""
        if earlier.objects is not None:
            is_new = ~np.isin(self.kinds, earlier.counted)
            later = list(zip(self.objects[is_new], self.kinds[is_new], strict=True))
            self.objects = np.reshape(earlier.objects, (-1, len(self.box))).astype(int)
            self.kinds = np.array(earlier.kinds, int)
            for position, kind in later:
                if (index := self.object_at(position)) is None:
                    self.toggle(position, kind)
                else:
                    self.kinds[index] = kind

    def rgb(self, layer: int, channel: int | None, brightness: float) -> Array:
        """The plane at `layer` along the depth. It is dimmed outside the area."""
        channels = self.channels if channel is None else [channel]
        index: list[Any] = [slice(None) if axis in self.plane else 0 for axis in range(len(self.box))]
        if self.depth is not None:
            index[self.depth] = layer - self.box[self.depth].start
        pixels = self._pixels[channels]
        least, most = display_limits(pixels, self._probe, channels)
        rgb = as_rgb(pixels[:, *index], (least, least + (most - least) / brightness))
        grids = np.ogrid[self.box]
        belongs = (
            np.ones(box_shape(self.box), bool)
            if self._region.inside is None
            else self._region.inside(self.box)
        )
        for grid, part in zip(grids, self.area.box, strict=True):
            belongs = belongs & (grid >= part.start) & (grid < part.stop)
        return np.where(belongs[*index][..., None], rgb, 0.6 * rgb + 20).astype(np.uint8)

    def position(self, row: float, column: float, layer: int) -> Array:
        """Of a point of `rgb`'s picture."""
        position = np.array(box_start(self.box))
        position[self.plane] += np.floor([row, column]).astype(int)
        if self.depth is not None:
            position[self.depth] = layer
        return position

    def object_at(self, position: Array, slack: float = 0) -> int | None:
        reach = np.maximum(self.size / 2, 0.5)
        reach[self.plane] = np.maximum(_ON_OBJECT * self.size[self.plane], slack)
        away = np.linalg.norm((self.objects - position) / reach, axis=1)
        return int(away.argmin()) if len(away) and away.min() <= 1 else None

    def toggle(self, position: Array, kind: int, slack: float = 0) -> None:
        """Remove the object there, or else add one."""
        if (index := self.object_at(position, slack)) is not None:
            self.objects, self.kinds = np.delete(self.objects, index, 0), np.delete(self.kinds, index)
        elif Region(self.area.box, self._region.inside).contains(position[None])[0]:
            self.objects, self.kinds = np.vstack([self.objects, position]), np.append(self.kinds, kind)
        else:
            raise Refusal(
                "That is in the dimmed part. An object belongs to this area only if its middle is in the "
                "frame."
            )
