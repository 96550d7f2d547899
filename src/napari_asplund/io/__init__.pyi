from .archives import append_archive, read_archive
from .atomic import data_folder, remove_abandoned_drafts, replacing, try_writing_in
from .csv_files import CSV_STYLES, GrowingTable, as_meant, as_pasted, write_table
from .images import (
    ChannelFiles,
    ImageFile,
    ImageFileError,
    Series,
    conversion,
    find_images,
    is_thumbnail,
    join_files,
    list_series,
    open_image,
    parse_axes,
    parse_pattern,
    unit_named,
)
from .images.units import in_microns
from .labels import write_geojson, write_labels, write_rois
from .palettes import PALETTE_ENDING, load_palette, save_palette
from .picture_probes import in_agreement, open_probe, require_chosen_channel
from .points import MarkedPoints, MarksOptions, kinds_of, read_points
from .probes import append_probe, is_probe_file, load_probe, read_probe, save_probe
from .rendering import (
    as_rgb,
    channel_colours,
    display_range,
    kind_colour,
    middle_plane,
    numbered_colour,
    outline,
)
from .results import write_map, write_overlay
from .tables import axis_columns, positions_in
from .thumbnails import thumbnail

__all__ = [
    "CSV_STYLES",
    "PALETTE_ENDING",
    "ChannelFiles",
    "GrowingTable",
    "ImageFile",
    "ImageFileError",
    "MarkedPoints",
    "MarksOptions",
    "Series",
    "append_archive",
    "append_probe",
    "as_meant",
    "as_pasted",
    "as_rgb",
    "axis_columns",
    "channel_colours",
    "conversion",
    "data_folder",
    "display_range",
    "find_images",
    "in_agreement",
    "in_microns",
    "is_probe_file",
    "is_thumbnail",
    "join_files",
    "kind_colour",
    "kinds_of",
    "list_series",
    "load_palette",
    "load_probe",
    "middle_plane",
    "numbered_colour",
    "open_image",
    "open_probe",
    "outline",
    "parse_axes",
    "parse_pattern",
    "positions_in",
    "read_archive",
    "read_points",
    "read_probe",
    "remove_abandoned_drafts",
    "replacing",
    "require_chosen_channel",
    "save_palette",
    "save_probe",
    "thumbnail",
    "try_writing_in",
    "unit_named",
    "write_geojson",
    "write_labels",
    "write_map",
    "write_overlay",
    "write_rois",
    "write_table",
]
