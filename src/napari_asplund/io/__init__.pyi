from .atomic import replacing
from .images import ImageFile, find_images, open_image, parse_axes
from .picture_probes import in_agreement, open_probe
from .probes import is_probe_file, load_probe, save_probe
from .rendering import as_rgb, kind_colour, outline
from .results import write_map, write_overlay
from .tables import GrowingTable, axis_columns, on_finest_level, positions_in, with_world, write_table

__all__ = [
    "GrowingTable",
    "ImageFile",
    "as_rgb",
    "axis_columns",
    "find_images",
    "in_agreement",
    "is_probe_file",
    "kind_colour",
    "load_probe",
    "on_finest_level",
    "open_image",
    "open_probe",
    "outline",
    "parse_axes",
    "positions_in",
    "replacing",
    "save_probe",
    "with_world",
    "write_map",
    "write_overlay",
    "write_table",
]
