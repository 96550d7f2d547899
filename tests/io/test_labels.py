import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
from calibrations import origin_of, spacing_of, units_of
from matplotlib.path import Path as Curve

from napari_asplund.io import Calibration, open_image, write_geojson, write_labels, write_rois
from napari_asplund.io.labels import polygons


def random_labels(shape=(23, 31), seed=0):
    """Three labels in many parts, with holes, islands in holes, and pixels that meet at a corner."""
    return np.random.default_rng(seed).choice([0, 1, 2, 70_000], shape, p=[0.15, 0.65, 0.1, 0.1])


def filled(rings, shape):
    centres = np.indices(shape).reshape(2, -1).T[:, ::-1] + 0.5
    return (sum(Curve(ring).contains_points(centres) for ring in rings) % 2 == 1).reshape(shape)


def features(path):
    return json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)["features"]


def rings_of(geometry):
    shapes = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    return [ring for shape in shapes for ring in shape]


@pytest.mark.parametrize("highest", [65_535, 65_536])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_label_tiff_keeps_its_labels_and_calibration(tmp_path, highest, lazy):
    labels = np.zeros((2, 1100, 1030), np.int32)
    labels[0, 5:9, 7:20], labels[1, 1020:, 1015:] = 3, highest
    spacing, path = {"Z": 5.0, "Y": 0.25, "X": 0.5}, tmp_path / "labels.tif"
    given = da.from_array(labels, 500) if lazy else labels
    write_labels(given, path, "ZYX", Calibration.of_steps(spacing.values(), 0, ["µm"] * 3))
    assert np.array_equal(tifffile.imread(path), labels)
    image = open_image(path)
    assert (image.axes, spacing_of(image), set(units_of(image).values())) == ("ZYX", spacing, {"µm"})


def test_a_label_tiff_has_its_axes_in_the_usual_order_and_its_origin(tmp_path):
    labels = np.arange(24).reshape(4, 3, 2)
    calibration = Calibration.of_steps((2, 2, 1), (-4, 10, 0), ("nm", "nm", ""))
    write_labels(labels, tmp_path / "a.tif", "XYT", calibration)
    image = open_image(tmp_path / "a.tif")
    assert (image.axes, origin_of(image)) == ("TYX", {"Y": 10, "X": -4})
    assert np.array_equal(image.data, labels.T)


@pytest.mark.parametrize(
    ("labels", "axes", "options", "cause"),
    [
        (np.full((3, 3), 70_000), "YX", {"highest": 5}, "cannot hold"),
        (np.full((3, 3), -1), "YX", {}, "cannot hold"),
        (np.ones((3, 3)), "YX", {}, "whole numbers"),
        (np.ones((3, 3), int), "CX", {}, "letter"),
    ],
)
def test_labels_that_cannot_be_saved_leave_the_old_file(tmp_path, labels, axes, options, cause):
    (path := tmp_path / "a.tif").write_text("old")
    with pytest.raises(ValueError, match=cause):
        write_labels(labels, path, axes, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("tile", [(1024, 1024), (7, 9)])
def test_shapes_cover_exactly_their_pixels(tmp_path, monkeypatch, tile):
    monkeypatch.setattr(polygons, "_TILE", tile)
    labels = random_labels()
    write_geojson(da.from_array(labels, 10), tmp_path / "a.geojson", "YX")
    write_rois(labels, tmp_path / "a.zip", "YX")
    rois = roifile.roiread(tmp_path / "a.zip")
    for label, feature, roi in zip([1, 2, 70_000], features(tmp_path / "a.geojson"), rois, strict=True):
        assert int(feature["properties"]["name"]) == int(roi.name) == label
        rings = rings_of(feature["geometry"])
        assert np.array_equal(filled(rings, labels.shape), labels == label)
        assert np.array_equal(filled(roi.coordinates(multi=True), labels.shape), labels == label)
        # QuPath refuses a ring that is open or touches itself.
        assert all(ring[0] == ring[-1] and len(set(map(tuple, ring))) == len(ring) - 1 for ring in rings)


def test_an_object_across_tiles_is_one_shape_with_its_plane_kind_and_numbers(tmp_path):
    labels = np.zeros((3, 8, 1100), int)
    labels[2, 1:5, 1020:1030] = 2
    table = pd.DataFrame({"label": ["a", "T/B cell"], "area": [0, 40], "background-0": np.nan})
    write_geojson(labels, tmp_path / "a.geojson", "ZYX", table=table)
    write_rois(labels, tmp_path / "a.zip", "ZYX", table=table)
    (feature,), (roi,) = features(tmp_path / "a.geojson"), roifile.roiread(tmp_path / "a.zip")
    corners = {(1020, 1), (1030, 1), (1030, 5), (1020, 5)}
    assert (
        set(map(tuple, *feature["geometry"]["coordinates"])) == corners == set(map(tuple, roi.coordinates()))
    )
    assert (feature["geometry"]["plane"]["z"], roi.position, roi.name) == (2, 3, "00002-T_B_cell-z3")
    assert feature["properties"]["classification"] == {"name": "T/B cell", "color": [0, 229, 255]}
    assert feature["properties"]["measurements"] == {"area": 40}


def test_shapes_from_a_coarser_level_lie_on_the_finest(tmp_path):
    labels = np.zeros((6, 6), int)
    labels[1:3, 2:5] = 1
    write_geojson(labels, tmp_path / "a.geojson", "YX", sampling=dict.fromkeys("YX", (4, 1.5)))
    rings = rings_of(features(tmp_path / "a.geojson")[0]["geometry"])
    assert np.array_equal(filled(rings, (24, 24)), np.kron(labels, np.ones((4, 4))))


def test_no_objects_give_empty_files_that_open(tmp_path):
    write_geojson(np.zeros((4, 4), int), tmp_path / "a.geojson", "YX")
    write_rois(np.zeros((4, 4), int), tmp_path / "a.zip", "YX")
    assert features(tmp_path / "a.geojson") == roifile.roiread(tmp_path / "a.zip") == []
