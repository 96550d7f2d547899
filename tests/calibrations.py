"""An image's calibration by axis letter, as headers state it. An axis with no scale is left out."""

from napari_asplund.io import UNNAMED


def _scaled(image, values):
    along = zip(image.geometry.axes, values, image.calibration.units, strict=True)
    return {letter: value for letter, value, unit in along if unit}


def spacing_of(image):
    return _scaled(image, image.calibration.sides)


def origin_of(image):
    return _scaled(image, image.calibration.origin)


def units_of(image):
    return {
        letter: unit for letter, unit in _scaled(image, image.calibration.units).items() if unit != UNNAMED
    }
