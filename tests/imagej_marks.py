"""The right reading of each file that imagej/write_marks.ijm has ImageJ write."""

from pathlib import Path

import numpy as np
import pytest

from napari_asplund.io import MarksOptions, Raster, open_image, read_points

FIXTURES = Path(__file__).parent / "io" / "fixtures" / "imagej"
PLACES = [(10, 20), (30, 50), (44, 12)]
STACKS = {
    "hyperstack.tif": Raster(np.broadcast_to(0, (4, 2, 2, 48, 64)), "TZCYX"),
    "movie.tif": Raster(np.broadcast_to(0, (4, 48, 64)), "TYX"),
}
IN_HYPERSTACK = [(0, 1, 10, 20), (2, 0, 30, 50), (3, 1, 44, 12)]
#: The marks, their image, the options, and the places or else the words of the refusal.
CASES = [
    ("two-images.csv", "plain.tif", {}, PLACES),
    ("points.roi", "plain.tif", {}, PLACES),
    ("points.roi", "scaled.tif", {}, PLACES),
    ("points.roi", "movie.tif", {}, "which plane"),
    ("areas.zip", "plain.tif", {}, PLACES),
    ("named.zip", "plain.tif", {}, PLACES),
    ("inverted.csv", "plain.tif", {"invert_y": True}, PLACES),
    ("inverted-in-file.csv", "inverted.tif", {}, PLACES),
    ("scaled.csv", "scaled.tif", {}, PLACES),
    ("maxima.csv", "scaled.tif", {}, "Find Maxima"),
    ("maxima.csv", "scaled.tif", {"units": "pixel"}, PLACES),
    ("printed.csv", "printed.tif", {}, "pixel_size"),
    ("printed.csv", "printed.tif", {"units": "world", "pixel_size": 0.25}, PLACES),
    ("hyperstack.zip", "hyperstack.tif", {}, IN_HYPERSTACK),
    ("hyperstack.csv", "hyperstack.tif", {}, IN_HYPERSTACK),
    ("movie.zip", "movie.tif", {}, [(0, 10, 20), (2, 30, 50), (3, 44, 12)]),
]


def check(folder, marks, image, options, expected):
    def read():
        opened = STACKS.get(image) or open_image(folder / image)
        return read_points(folder / marks, opened, image, MarksOptions(**options))

    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            read()
    else:
        np.testing.assert_allclose(sorted(read().positions.tolist()), expected, atol=0.01, err_msg=marks)
        assert read().types == (["live", "live", "dead"] if marks == "named.zip" else [""] * 3)
