"""Cut examples from an image: under a shape, or at a match. This reads pixels, so workers do it."""

from dataclasses import replace

from ..core.arrays import Patch, Refusal, Tile, window
from ..core.probes import depth_of, unposed
from ..study import Example, Place, Result, cut_example
from .drawn_shapes import Figure
from .sources import Source


def cut_under(source: Source, figure: Figure, depth: int | None) -> Example:
    """With a `depth` in planes the example is a volume; 0 takes the depth from the data."""
    box = figure.box(source.shape)
    assert box is not None
    if depth is not None:
        box = _deepened(source, figure, box, depth)
    return cut_example(source, box, figure.mask(box))


def _deepened(source: Source, figure: Figure, box: Tile, depth: int) -> Tile:
    others = [axis for axis, size in enumerate(source.shape) if axis not in figure.plane and size > 1]
    if not others:
        return box
    axis = others[-1]
    if source.shape[axis] < 3:
        raise Refusal(
            f"cannot be a volume, since {source.axis_names[axis]} has only two planes. If they are channels, "
            "choose that axis as Channels"
        )
    start = box[axis].start - depth // 2
    planes = slice(max(start, 0), min(start + depth, source.shape[axis]))
    if not depth:
        planes = depth_of(source.read, box, axis, source.shape, source.spacing.tolist())
    return (*box[:axis], planes, *box[axis + 1 :])


def cut_match(result: Result, place: Place, variant_index: int, label: str) -> Example:
    """The match, turned back to the examples' own pose."""
    picture, variant = result.picture, result.search.variants[variant_index]
    box = window(picture.positions(place) - variant.patch.anchor, variant.patch.shape)
    if picture.box(picture.positions(place) - variant.patch.anchor, variant.patch.shape) != box:
        raise Refusal(f"The image's edge cuts the match at {picture.spoken(place)}. Choose a whole one.")
    patch = unposed(
        Patch(picture.read(box), variant.patch.mask), variant.pose, result.search.settings.pixel_aspect
    )
    like = result.request.recipe.examples[0]
    return replace(like, patch=patch, label=label, origin=picture.name, accepted=True)
