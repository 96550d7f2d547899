"""Cut examples from an image: under a shape, or at a match. This reads pixels, so workers do it."""

from ....core.arrays import Patch, Refusal, Tile, window
from ....core.probes import depth_of, unposed
from ....images import Figure
from ....io import Place, Raster
from ....study import Example, Footprint, cut_example, example_of


def cut_under(raster: Raster, figure: Figure, depth: int | None) -> Example:
    """With a `depth` in planes the example is a volume; 0 takes the depth from the data."""
    box = figure.box(raster.geometry.shape)
    assert box is not None
    if depth is not None:
        box = _deepened(raster, figure, box, depth)
    return cut_example(raster, box, figure.mask(box))


def _deepened(raster: Raster, figure: Figure, box: Tile, depth: int) -> Tile:
    others = [
        axis for axis, size in enumerate(raster.geometry.shape) if axis not in figure.plane and size > 1
    ]
    if not others:
        return box
    axis = others[-1]
    if raster.geometry.shape[axis] < 3:
        raise Refusal(
            f"cannot be a volume, since {raster.geometry.axes[axis].lower()} has only two planes. If "
            "they are channels, "
            "choose that axis as Channels"
        )
    start = box[axis].start - depth // 2
    planes = slice(max(start, 0), min(start + depth, raster.geometry.shape[axis]))
    if not depth:
        spacing = raster.geometry.pixel_size([axis, *figure.plane])[0]
        planes = depth_of(raster.read, box, axis, raster.geometry.shape, spacing)
    return (*box[:axis], planes, *box[axis + 1 :])


def cut_match(raster: Raster, place: Place, footprint: Footprint, label: str, like: Example) -> Example:
    """The match, turned back to the examples' own pose."""
    geometry, mask = raster.geometry, footprint.mask
    corner = geometry.positions(place) - footprint.patch.anchor
    if geometry.box(corner, mask.shape) != (box := window(corner, mask.shape)):
        raise Refusal(f"The image's edge cuts the match at {geometry.spoken(place)}. Choose a whole one.")
    patch = unposed(Patch(raster.read(box), mask), footprint.pose, like.aspect)
    return example_of(
        patch,
        label=label,
        origin=raster.name,
        how="accepted",
        aspect=like.aspect,
        pixel_size=like.pixel_size,
        channel_names=raster.geometry.channel_names,
    )
