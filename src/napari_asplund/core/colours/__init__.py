"""Palettes of picked colours, and the classes, areas, cell types and amounts that they give."""

from .areas import PixelSize, area_table, class_shares
from .cells import Cells, cell_labels, cell_table, class_distances, read_cells
from .classifying import Classifier, Softened, label_image
from .functions import classify_colours, measure_colours, pick_colours, unmix
from .levels import Levels, read_levels
from .palette import MOST_CLASSES, ColourSettings, Palette, Pick
from .picking import needed_channels, picks_for, spectra_at, spectra_within
from .spectra import FINE, Spectra, on_tiles, tiles_within
from .unmixing import Unmixer

__all__ = [
    "FINE",
    "MOST_CLASSES",
    "Cells",
    "Classifier",
    "ColourSettings",
    "Levels",
    "Palette",
    "Pick",
    "PixelSize",
    "Softened",
    "Spectra",
    "Unmixer",
    "area_table",
    "cell_labels",
    "cell_table",
    "class_distances",
    "class_shares",
    "classify_colours",
    "label_image",
    "measure_colours",
    "needed_channels",
    "on_tiles",
    "pick_colours",
    "picks_for",
    "read_cells",
    "read_levels",
    "spectra_at",
    "spectra_within",
    "tiles_within",
    "unmix",
]
