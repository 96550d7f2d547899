"""Checks and options, boxes and regions, and tiles on threads or Dask."""

from .blocks import Block, on_blocks, spanned
from .boxes import (
    Tile,
    bounding_box,
    box_shape,
    box_start,
    centred,
    flat_steps,
    grown,
    moved,
    placements,
    relative,
    shared,
    window,
)
from .checks import (
    Mask,
    Patch,
    Positions,
    Shape,
    as_array,
    as_patch,
    channels_first,
    fits,
    is_lazy,
    probe_channel_axis,
    require_same_channels,
    require_searchable,
)
from .errors import Refusal, Setting, SettingError, number_of
from .filters import eroded
from .lazy_maps import lazy_map
from .memory import available_memory, require_memory
from .options import Checked, Compute, Layout, option, require_count, require_number, takes_options
from .places import as_places, as_spacing
from .regions import Region, as_region, groups
from .threads import available_cores, in_order, run_all
from .tiling import tile_shape, tiles, tiles_of

__all__ = [
    "Block",
    "Checked",
    "Compute",
    "Layout",
    "Mask",
    "Patch",
    "Positions",
    "Refusal",
    "Region",
    "Setting",
    "SettingError",
    "Shape",
    "Tile",
    "as_array",
    "as_patch",
    "as_places",
    "as_region",
    "as_spacing",
    "available_cores",
    "available_memory",
    "bounding_box",
    "box_shape",
    "box_start",
    "centred",
    "channels_first",
    "eroded",
    "fits",
    "flat_steps",
    "groups",
    "grown",
    "in_order",
    "is_lazy",
    "lazy_map",
    "moved",
    "number_of",
    "on_blocks",
    "option",
    "placements",
    "probe_channel_axis",
    "relative",
    "require_count",
    "require_memory",
    "require_number",
    "require_same_channels",
    "require_searchable",
    "run_all",
    "shared",
    "spanned",
    "takes_options",
    "tile_shape",
    "tiles",
    "tiles_of",
    "window",
]
