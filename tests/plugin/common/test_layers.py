"""Layers as they come: transformed, stacked, split, lazy."""

import threading

import numpy as np
import pytest
import tifffile
from drawings import cut, discs, positions, same_places
from napari.components import LayerList
from napari.layers._source import layer_source
from qtpy.QtCore import Qt
from watched import Watched

from napari_asplund import find_matches, load_probe
from napari_asplund.core.search import overview, pyramid
from napari_asplund.plugin.common.rasters import show_map
from napari_asplund.plugin.common.viewer.result_layer import ResultLayer
from napari_asplund.plugin.common.viewer.versions import camera, canvas_size
from napari_asplund.study import details

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
GREY, SPOTS = discs([(60,)] * 4, (200,), noise=2)
GREY = GREY[..., 0]
BOX = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
FRAMES = [
    {"scale": (2, 0.5), "translate": (40, -7)},
    {"rotate": 30, "scale": (1.5, 1.5)},
    {"affine": [[1, 0.3, 9], [-0.2, 2, 4], [0, 0, 1]], "translate": (3, 3)},
]


def stack_with_spots_on(*planes, depth=9):
    stack = np.random.default_rng(1).integers(198, 203, (depth, *GREY.shape), np.uint8)
    stack[list(planes)] = GREY
    return stack, [(plane, *spot) for plane in planes for spot in SPOTS]


@pytest.mark.parametrize("frame", FRAMES)
def test_the_probe_is_what_lies_under_the_shape_and_results_lie_on_the_image(bench, frame):
    image = bench.viewer.add_image(IMAGE, units="um", axis_labels=("y", "x"), **frame)
    shapes = bench.viewer.add_shapes(scale=(3, 0.7), translate=(5, 1), rotate=-12, units="um")
    shapes.add_polygons(
        [[shapes.world_to_data(image.data_to_world(corner)) for corner in CENTRES[0] + 13.4 * BOX]]
    )
    assert same_places(bench.run(), CENTRES[::2])
    np.testing.assert_array_equal(bench.probe.examples[0], cut(IMAGE, CENTRES[0], 13))
    for layer in (bench.map, bench.points, bench.outlines):
        assert (layer.units, layer.axis_labels) == (image.units, image.axis_labels)
        assert layer.data_to_world((17, 90)) == pytest.approx(image.data_to_world((17, 90)))
    row = bench.count.table().iloc[0]
    assert (row["world-0"], row["world-1"]) == pytest.approx(image.data_to_world(CENTRES[0]))
    assert row["world-units"] == "µm µm"


def test_a_rerun_on_an_image_placed_elsewhere_moves_the_results(bench):
    bench.viewer.add_image(IMAGE, **FRAMES[1])
    bench.draw(CENTRES[0], 13, **FRAMES[1])
    bench.run()
    second = bench.viewer.add_image(IMAGE[::-1], **FRAMES[2])
    assert same_places(bench.run(), (169, 0) + CENTRES[::2] * (-1, 1))
    for _ in range(2):
        for layer in (bench.map, bench.points):
            assert layer.data_to_world((17, 90)) == pytest.approx(second.data_to_world((17, 90)))
        second.translate = (50, 60)
        bench.wait()


@pytest.mark.skipif(not hasattr(LayerList, "units"), reason="This napari draws numbers without their units.")
def test_image_in_nanometres_and_shapes_in_micrometres(bench):
    bench.viewer.add_image(IMAGE, scale=(250, 250), translate=(1000, 0), units="nm")
    bench.draw(CENTRES[0] / 4 + (1, 0), 13.4 / 4, units="um")
    assert same_places(bench.run(), CENTRES[::2])
    np.testing.assert_array_equal(bench.probe.examples[0], cut(IMAGE, CENTRES[0], 13))


@pytest.mark.parametrize(
    ("shape_type", "corners", "inside"),
    [
        ("ellipse", BOX * (5, 10), lambda y, x: 4 * y * y + x * x <= 100),
        (
            "ellipse",
            [(-12, -4), (4, 12), (12, 4), (-4, -12)],
            lambda y, x: (y + x) ** 2 + 4 * (y - x) ** 2 <= 256,
        ),
        ("rectangle", [(-8, 0), (0, 8), (8, 0), (0, -8)], lambda y, x: abs(y) + abs(x) <= 8),
        (
            "polygon",
            [(-5.5, -5.5), (-5.5, 5.5), (0.5, 5.5), (0.5, 0.5), (5.5, 0.5), (5.5, -5.5)],
            lambda y, x: (np.maximum(abs(y), abs(x)) < 6) & ((y < 1) | (x < 1)),
        ),
    ],
)
def test_a_mask_holds_the_pixels_whose_centres_are_inside(bench, shape_type, corners, inside):
    bench.viewer.add_image(GREY, scale=(0.3, 0.3))
    bench.session.examples.adopt(
        bench.viewer.add_shapes([(np.array(corners) + 40) * 0.3], shape_type=shape_type)
    )
    expected = inside(*np.mgrid[-20:21, -20:21])
    np.testing.assert_array_equal(bench.probe.masks[0], expected[np.ix_(expected.any(1), expected.any(0))])


def test_shapes_that_hold_nothing_get_a_message_and_one_partly_off_is_clipped(bench):
    bench.viewer.add_image(GREY)
    shapes = bench.viewer.add_shapes()
    assert "no example yet. Press Draw" in bench.refusal()
    for shape_type, corners, words in (
        ("line", [(5, 5), (30, 30)], "is a line"),
        ("path", [(5, 5), (30, 30), (5, 40)], "is a path"),
        ("rectangle", 300 + 9 * BOX, "off the image"),
        ("rectangle", 30 + BOX * (9, 0.3), "under a pixel wide"),
    ):
        shapes.data = []
        shapes.add([np.array(corners)], shape_type=shape_type)
        message = bench.refusal()
        assert words in message
        assert "Draw a rectangle, ellipse or polygon" in message
    assert "Shape 1" in bench.refused(shapes.add_rectangles, [[(-20, 15), (44, 44)]])
    bench.run()
    np.testing.assert_array_equal(bench.probe.examples[0], GREY[:45, 15:45])
    assert "Shape 1" in bench.status.text


@pytest.mark.parametrize("shapes_ndim", [2, 3])
def test_the_probe_comes_from_the_plane_drawn_on_wherever_the_slider_is_now(bench, shapes_ndim):
    stack, expected = stack_with_spots_on(2, 7)
    bench.viewer.add_image(stack, scale=(5, 1, 1), axis_labels=("t", "y", "x"))
    shapes = bench.viewer.add_shapes(ndim=shapes_ndim)
    bench.session.examples.adopt(shapes)
    bench.viewer.dims.set_point(0, 35)
    shapes.add_rectangles([np.insert(SPOTS[0] + 13 * BOX, 0, 35, axis=1)[:, -shapes_ndim:]])
    bench.viewer.dims.set_point(0, 10)
    assert same_places(bench.run() * (9, 1, 1), np.multiply(expected, (9, 1, 1)))
    assert bench.map.data.shape == stack.shape
    assert "once on each of its planes" in details(bench.count)
    bench.image.lay_out(planes="This plane")
    assert same_places(bench.run(), expected[:4])
    assert bench.map.data_to_world((0, 0, 0)) == (10, 0, 0)
    bench.image.lay_out(planes="Every plane")
    bench.run()
    bench.session.layers.go_to((7, *SPOTS[0]))
    assert bench.viewer.dims.point[0] == 35


@pytest.mark.parametrize("order", [(1, 0, 2), (2, 1, 0)])
def test_rolled_and_transposed_axes(bench, order):
    stack, expected = stack_with_spots_on(3, 7)
    back = np.argsort(order)
    bench.viewer.add_image(stack.transpose(back))
    bench.viewer.dims.order = order
    bench.viewer.add_shapes([np.insert(SPOTS[0] + 13 * BOX, 0, 7, axis=1)[:, back]], shape_type="rectangle")
    assert same_places(bench.run()[:, order] * (9, 1, 1), np.multiply(expected, (9, 1, 1)))
    assert set(bench.outlines.data[:, 0, order[0]]) == {3, 7}


def test_a_volume_with_anisotropic_voxels(bench):
    z, y, x = np.indices((24, 60, 120))
    centres = [(6, 30, 25), (16, 28, 60)]
    balls = sum(np.sqrt((3 * (z - a)) ** 2 + (y - b) ** 2 + (x - c) ** 2) <= 8 for a, b, c in centres)
    rod = np.hypot(y - 30, x - 95) <= 8
    bench.viewer.add_image((200 - 140 * (balls + rod)).astype(np.uint8), scale=(3, 1, 1))
    bench.draw(centres[0], 13, scale=(3, 1, 1))
    bench.wait()
    bench.study.set(threshold=0.1)
    assert same_places(bench.run(), centres, within=0)
    # The ball is five planes deep.
    assert 5 <= bench.probe.masks[0].shape[0] <= 9
    bench.image.lay_out(depth=3)
    assert bench.probe.masks[0].shape == (3, 27, 27)


def test_two_channels_are_not_taken_for_a_volumes_depth(bench):
    bench.viewer.add_image(np.broadcast_to(GREY, (6, 2, *GREY.shape)))
    bench.draw((3, 0, *SPOTS[0]), 13)
    bench.image.lay_out(planes="The volume")
    assert "choose that axis as Channels" in bench.refusal()


def test_channels_on_an_axis_can_be_ticked_and_results_show_on_each(bench):
    colours, centres = discs([(60, 90, 20), (60, 90, 250)] * 2, (200, 200, 200), noise=2)
    stack = np.stack([colours.transpose(2, 0, 1)] * 2)
    bench.viewer.add_image(stack, axis_labels=("z", "c", "y", "x"))
    bench.viewer.dims.set_point(1, 2)
    bench.draw((0, 2, *centres[0]), 13)
    assert same_places(bench.run(), [(z, 2, *c) for z in (0, 1) for c in centres[::2]], within=0)
    assert (
        positions(find_matches(stack, bench.probe, channel_axis=1)).tolist()
        == positions(bench.count.table()).tolist()
    )
    bench.study.set(use_channels=(0, 1))
    bench.run()
    bench.viewer.dims.set_point(1, 0)
    bench.wait()
    assert same_places(bench.points.data, [(z, 0, *c) for z in (0, 1) for c in centres], within=0)
    assert bench.map.data.shape == stack.shape
    ticks = bench.widget.find.more.stack.picker.ticks
    ticks.item(0).setCheckState(Qt.CheckState.Unchecked)
    bench.do(ticks.item(1).setCheckState, Qt.CheckState.Unchecked)
    assert ("Now tick" in bench.status.text, bench.study.probe.settings.use_channels) == (True, (1,))
    assert bench.study.probe.settings.use_channels == (1,)


def test_channels_split_into_layers(bench, tmp_path):
    colours, centres = discs([(60, 20, 90), (60, 250, 90)] * 2, (200, 200, 200), noise=2)
    bench.viewer.add_image(colours, channel_axis=-1, name=["a", "b", "c"])
    bench.draw(centres[0], 13)
    assert not bench.widget.find.join_layers.native.isHidden()
    bench.press(bench.widget.find.join_layers)
    assert same_places(bench.run(), centres[::2])
    bench.study.set(use_channels=(0, 2))
    assert same_places(bench.run(), centres)
    bench.files.save_probe(tmp_path / "p.tif")
    bench.wait()
    assert same_places(find_matches(colours, load_probe(tmp_path / "p.tif")), centres)
    bench.viewer.layers["c"].translate = (0, 3)
    assert "'a' and 'c' do not line up" in bench.refusal()


def test_alpha_is_left_out_with_a_note(bench, rng):
    bench.viewer.add_image(IMAGE)
    bench.draw(CENTRES[0], 13)
    bench.run()
    without = bench.map.data
    bench.viewer.add_image(np.dstack([IMAGE, rng.integers(0, 255, GREY.shape, np.uint8)]), rgb=True)
    bench.run()
    np.testing.assert_array_equal(bench.map.data, without)
    assert "alpha" in bench.status.text


def test_a_pyramid_is_searched_at_the_chosen_level_by_default_the_finest(bench):
    finest = IMAGE.repeat(2, 0).repeat(2, 1)
    image = bench.viewer.add_image([finest, IMAGE, IMAGE[::2, ::2]], multiscale=True, scale=(3, 3), rotate=20)
    bench.draw(CENTRES[0] * 2 + 0.5, 26.5, scale=(3, 3), rotate=20)
    assert same_places(bench.run(), CENTRES[::2] * 2 + 1)
    assert bench.map.data.shape == finest.shape[:2]
    bench.image.lay_out(level=1)
    assert same_places(bench.run(), CENTRES[::2] * 2 + 1, within=2)
    np.testing.assert_array_equal(bench.probe.examples[0], cut(IMAGE, CENTRES[0], 13))
    assert bench.map.data_to_world((10, 20)) == pytest.approx(image.data_to_world((20.5, 40.5)))


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_constant_or_all_nan_map_displays(bench, value):
    bench.viewer.add_image(np.full((40, 40), 0.5))
    bench.draw((20, 20), 5)
    bench.viewer.add_image(np.full((40, 40), 0.5 + value))
    for _ in range(2):
        bench.run()
        np.testing.assert_array_equal(bench.map.data[5:-5, 5:-5], value)
        assert np.diff(bench.map.contrast_limits) > 0
    show_map(ResultLayer(bench.viewer), "flat", [np.zeros((4, 4))], bench.image.view, (1, 1), (0, 0), (0, 0))
    assert np.diff(bench.viewer.layers["flat"].contrast_limits) > 0


@pytest.mark.parametrize("kind", ["shapes", "labels", "view"])
def test_a_region_limits_matches_and_map(bench, kind):
    stack, _ = stack_with_spots_on(0, 1, depth=2)
    bench.viewer.add_image(stack, scale=(1, 2, 2))
    bench.draw((0, *SPOTS[0] * 2), 26)
    if kind == "shapes":
        region = bench.viewer.add_shapes([[(0, 110), (0, 330), (120, 330), (120, 110)]], shape_type="polygon")
    elif kind == "labels":
        region = bench.viewer.add_labels(np.pad(np.full((30, 55), 4), [(0, 0), (28, 0)]), scale=(4, 4))
    else:
        region, view = "Current view", camera(bench.viewer)
        view.center, view.zoom = (60, 210), min(canvas_size(bench.viewer)) / 120
        height, width = np.array(canvas_size(bench.viewer)) / view.zoom
        view.center = (120 - height / 2, 110 + width / 2)
    bench.image.search_within(region)
    inside = [spot for spot in SPOTS[1:3] if kind != "view" or 2 * spot[1] < 110 + width]
    assert same_places(bench.run(), [(z, *spot) for z in (0, 1) for spot in inside], within=0)
    mapped = np.array([bench.map.data_to_world(p) for p in np.argwhere(np.isfinite(bench.map.data))[::97]])
    assert mapped[:, 1].max() <= 120
    assert mapped[:, 2].min() >= 110


def test_a_lazy_layer_is_read_off_the_gui_thread_and_its_map_only_where_looked_at(window, monkeypatch):
    bench = window
    monkeypatch.setattr(overview, "MOST_PIXELS", 100_000)
    monkeypatch.setattr("napari_asplund.plugin.find.layers.score_maps._MOST_UNASKED", 100_000)
    for name in ("WHOLE_UP_TO_BYTES", "_SAMPLED_WHOLE_BYTES"):
        monkeypatch.setattr(f"napari_asplund.io.images.raster.{name}", 100_000)
    monkeypatch.setattr(pyramid, "_CHUNK_SIDE", 128)
    slide = np.tile(IMAGE[:160, :160], (8, 8, 1))
    finest = Watched(slide, (128, 128, 3))
    bench.viewer.add_image([finest, slide[::4, ::4]], multiscale=True, rgb=True)
    bench.draw(CENTRES[0], 13)
    bench.qtbot.wait(100)
    finest.threads.clear()
    assert len(bench.run()) == 3 * 8 * 8
    assert bench.map is None
    bench.press(bench.widget.find.more.score_map)
    assert threading.main_thread() not in finest.threads
    bench.wait()
    finest.read = 0
    bench.viewer.screenshot()
    assert (bench.map.multiscale, finest.read) == (True, 0)
    assert np.asarray(bench.map.data[0][*CENTRES[0]]) == 0
    assert 0 < finest.read < slide.size / 4

    camera(bench.viewer).center, camera(bench.viewer).zoom = tuple(CENTRES[0]), 8
    bench.viewer.screenshot()
    assert bench.map.data_level == 0
    (top, left), (bottom, right) = bench.map.corner_pixels
    exact = np.asarray(bench.map.data[0][top : bottom + 1, left : right + 1])
    assert not np.array_equal(bench.map._slice.image.raw, exact, equal_nan=True)
    bench.qtbot.waitUntil(
        lambda: np.array_equal(bench.map._slice.image.raw, exact, equal_nan=True), timeout=30_000
    )


def test_a_files_own_axes_and_voxel_sizes_make_it_a_volume_with_channels(bench, tmp_path):
    z, y, x = np.indices((16, 60, 120))
    centres = [(4, 30, 25), (11, 28, 60), (8, 20, 95)]
    cells = sum(np.exp(-((2.5 * (z - a)) ** 2 + (y - b) ** 2 + (x - c) ** 2) / 32) for a, b, c in centres)
    stack = np.random.default_rng(0).poisson(np.stack([100 + 900 * cells, 100 + 300 * cells], 1)).astype("u2")
    about = {"axes": "ZCYX", "spacing": 5, "unit": "um"}
    tifffile.imwrite(tmp_path / "s.tif", stack, imagej=True, resolution=(0.5, 0.5), metadata=about)
    with layer_source(path=str(tmp_path / "s.tif")):
        bench.viewer.add_image(stack)
    bench.wait()
    bench.draw((4, 0, 30, 25), 9)
    bench.run()
    table = bench.count.table()
    assert same_places(table, centres)
    assert (bench.study.probe.settings.model, bench.viewer.dims.axis_labels) == ("exposure", tuple("zcyx"))
    np.testing.assert_array_equal(table.filter(regex=r"world-\d"), positions(table) * (5, 2, 2))
    assert list(bench.widget.check.listing.table.shown.columns[1:4]) == ["z", "y", "x"]


def test_the_next_image_in_split_layers_is_searched_with_the_same_channels(bench):
    colours, centres = discs([(60, 20, 90), (60, 250, 90)] * 2, (200, 200, 200), noise=2)
    bench.viewer.add_image(colours, channel_axis=-1)
    bench.image.lay_out(channels="layers")
    bench.draw(centres[0], 13)
    bench.run()
    later = bench.viewer.add_image(colours[::-1], channel_axis=-1)
    assert bench.image.inputs == later
    for layer in list(bench.viewer.layers[:3]):
        bench.do(bench.viewer.layers.remove, layer)
    assert same_places(bench.run(), (169, 0) + centres[::2] * (-1, 1))


def test_a_count_is_corrected_in_a_3d_view_and_its_layers_go_with_its_axes(bench):
    stack, expected = stack_with_spots_on(0, 2, depth=3)
    image = bench.viewer.add_image(stack)
    bench.draw((0, *SPOTS[0]), 13, name="drawn")
    bench.viewer.dims.ndisplay = 3
    bench.run()
    bench.points.selected_data = {0}
    bench.do(bench.points.remove_selected)
    assert len(bench.points.data) == len(bench.outlines.data) / 4 == len(expected) - 1
    bench.viewer.dims.ndisplay = 2
    bench.viewer.add_image(GREY)
    bench.viewer.layers.remove("drawn")
    bench.do(bench.viewer.layers.remove, image)
    assert bench.viewer.dims.ndim == 2
    assert same_places(bench.run(), SPOTS)
