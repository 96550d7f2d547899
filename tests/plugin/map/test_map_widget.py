"""The Asplund map: its layers against the definitions, and how it follows the user."""

import threading
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from definitions import searched_bounds, window_by_window
from drawings import cut, discs, same_places
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from watched import Watched

from napari_asplund import _scenes as scenes
from napari_asplund import distance_map, find_minima, load_probe
from napari_asplund.plugin.common.inputs import shown_part
from napari_asplund.plugin.common.tasks.compiling import Kernels
from napari_asplund.plugin.common.viewer.versions import camera
from napari_asplund.plugin.explain.panel import ExplainWidget
from napari_asplund.plugin.find.following import FindFollower
from napari_asplund.plugin.map import first_look, mapper, probe_strip
from napari_asplund.plugin.map.following import MapFollower
from napari_asplund.plugin.map.layers import SHOW_NEAREST
from napari_asplund.plugin.map.panel import MapWidget
from napari_asplund.plugin.samples import PLUGIN

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BOX = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])


class Explorer:
    """A viewer with the map's widget open."""

    def __init__(self, viewer, qtbot, widget):
        self.viewer, self.qtbot, self.widget, self.live = viewer, qtbot, widget, widget.live

    def shapes(self, *centres, reach=4, **options):
        boxes = [np.pad(BOX * (reach + 0.4), [(0, 0), (len(at) - 2, 0)]) + at for at in centres]
        shapes = self.viewer.add_shapes(boxes, name="Shapes", **options)
        self.wait()
        return shapes

    def settle(self):
        self.qtbot.wait(1)
        self.qtbot.waitUntil(lambda: not self.live.scheduler.is_busy, timeout=120_000)
        return self.live.status.text

    def wait(self):
        said = self.settle()
        assert not self.live.status.is_error, said
        return said

    def set(self, **values):
        for name, value in values.items():
            getattr(self.widget, name).value = value
        return self.wait()

    def press(self, button):
        button.native.click()
        return self.wait()

    def click(self, world):
        """In a drawing mode, napari makes a speck of a click."""
        layer = self.viewer.layers.selection.active
        event = SimpleNamespace(pos=np.array([9, 9]), position=tuple(world), type="mouse_release", button=1)
        for _ in self.viewer.mouse_drag_callbacks[-1](self.viewer, event):
            if layer.mode.startswith("add"):
                layer.add_rectangles([np.add(world, 0.2 * BOX)])
        return self.wait()

    def layer(self, name="map"):
        return self.viewer.layers[f"Asplund {name}"]

    @property
    def map(self):
        return np.asarray(self.layer().data)

    @property
    def minima(self):
        return self.layer("minima").data


@pytest.fixture
def explorer(qtbot, manifest):
    from napari.components import ViewerModel

    viewer = ViewerModel()
    qtbot.addWidget((widget := MapWidget(viewer)).native)
    yield Explorer(viewer, qtbot, widget)
    MapFollower.of(viewer).close()
    widget.live.scheduler.join()


@pytest.fixture
def docked(make_napari_viewer, qtbot, manifest):
    viewer = make_napari_viewer(show=True)
    yield Explorer(viewer, qtbot, viewer.window.add_plugin_dock_widget(PLUGIN, "Asplund map")[1])
    FindFollower.of(viewer).close()
    MapFollower.of(viewer).close()
    MapFollower.of(viewer).live.scheduler.join()


def test_the_layers_are_the_definitions_and_are_updated_in_place(explorer, tissue):
    image = tissue[:30, :40]
    explorer.viewer.add_image(image, rgb=True)
    shapes = explorer.shapes((20, 30))
    layers = list(explorer.viewer.layers)
    np.testing.assert_allclose(
        explorer.map, window_by_window(image, cut(image, (20, 30), 4), keep=0.8), atol=2e-3
    )
    shapes.data = [shapes.data[0] - 10]
    explorer.set(keep=100, most=3)
    probe = cut(image, (10, 20), 4)
    np.testing.assert_allclose(explorer.map, window_by_window(image, probe), atol=2e-3)
    assert list(explorer.viewer.layers) == layers
    assert explorer.minima.tolist() == find_minima(explorer.map, max_matches=3, probe_shape=(9, 9)).tolist()
    for place, row in zip(
        explorer.minima.astype(int), explorer.layer("minima").features.itertuples(), strict=True
    ):
        mu, lam = searched_bounds(cut(image, place, 4), probe)
        assert (row.distance, row.factor) == pytest.approx((np.log(lam / mu), np.sqrt(mu * lam)), abs=2e-3)
    explorer.set(most=0, depth=0.3, within=1.5, model="exposure")
    np.testing.assert_allclose(explorer.map, window_by_window(image, probe, model="exposure"), atol=2e-3)
    assert (
        explorer.minima.tolist()
        == find_minima(explorer.map, h=0.3, threshold=1.5, probe_shape=(9, 9)).tolist()
    )
    assert explorer.layer().opacity == explorer.layer().colormap.colors[:, 3].min() == 1


@pytest.mark.parametrize("sample", ["bricks", "balls", "markers"])
def test_a_sample_shows_its_objects_with_no_further_click(explorer, sample):
    explorer.viewer.open_sample(PLUGIN, sample)
    explorer.wait()
    assert same_places(explorer.minima, getattr(scenes, sample)().targets, 2 if sample == "markers" else 1)
    assert sample != "bricks" or explorer.widget.keep.value == 98


def test_the_map_lies_on_a_transformed_image_and_follows_it(explorer):
    frame = {"rotate": 30, "scale": (1.5, 0.5), "translate": (4, 9), "units": "um"}
    image = explorer.viewer.add_image(IMAGE, **frame)
    explorer.shapes(CENTRES[0], reach=11, **frame)
    explorer.set(most=3)
    assert same_places(explorer.minima, CENTRES[::2])
    image.translate = (5, 9)
    explorer.wait()
    for layer in (explorer.layer(), explorer.layer("minima")):
        assert layer.units == image.units
        assert layer.data_to_world((17, 90)) == pytest.approx(image.data_to_world((17, 90)))


def test_the_newest_request_wins(explorer, monkeypatch):
    explorer.viewer.add_image(IMAGE)
    shapes, release, real = explorer.shapes(CENTRES[0]), threading.Event(), mapper.fill_map

    def held_up(*arguments):
        monkeypatch.setattr(mapper, "fill_map", real)
        release.wait(60)
        return real(*arguments[:-1], mapper.Compute())

    monkeypatch.setattr(mapper, "fill_map", held_up)
    shapes.data = [shapes.data[0] + 3]
    explorer.qtbot.waitUntil(lambda: mapper.fill_map is real)
    shapes.data = [CENTRES[1] + 4.4 * BOX]
    explorer.wait()
    release.set()
    explorer.live.scheduler.join()
    explorer.wait()
    expected = distance_map(IMAGE, cut(IMAGE, CENTRES[1], 4), channel_axis=-1, keep=0.8)
    np.testing.assert_array_equal(explorer.map, expected)


def test_each_pixel_is_tinted_as_the_shape_that_it_is_most_like(explorer):
    explorer.viewer.add_image(IMAGE)
    explorer.shapes(CENTRES[0], CENTRES[1])
    explorer.set(shown=SHOW_NEAREST, within=0.3)
    nearest = np.asarray(explorer.layer("nearest").data)
    assert nearest[*CENTRES.T].tolist() == [1, 2] * 3
    np.testing.assert_array_equal(nearest > 0, np.fmin(explorer.map, explorer.layer("map 2").data) <= 0.3)
    assert [layer.name for layer in explorer.viewer.layers if layer.visible and "Asplund" in layer.name] == [
        "Asplund nearest",
        "Asplund minima",
    ]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_map_follows_the_slider_with_the_probe_fixed_and_a_button_maps_all_planes(
    explorer, monkeypatch, lazy
):
    monkeypatch.setattr(mapper, "_MOST_BYTES_IN_MEMORY", 200_000)
    stack = np.stack([np.roll(IMAGE, 5 * plane, 0) for plane in range(4)]).astype(np.uint16) * 9
    stack[3] *= 2
    watched = Watched(stack, (1, 100, 100, 3))
    explorer.viewer.add_image(watched if lazy else stack, rgb=True)
    explorer.viewer.dims.set_point(0, 0)
    explorer.shapes(CENTRES[0], reach=11)
    explorer.set(most=3, model="thickness")
    expected = distance_map(stack, cut(stack[0], CENTRES[0], 11), channel_axis=-1, keep=0.8)
    limits = explorer.layer().contrast_limits
    explorer.viewer.dims.set_point(0, 2)
    explorer.wait()
    np.testing.assert_array_equal(explorer.map[2], expected[2])
    assert np.isnan(explorer.map[[0, 1, 3]]).all()
    assert same_places(explorer.minima, [(2, y + 10, x) for y, x in CENTRES[::2]])
    assert (explorer.layer().contrast_limits, explorer.viewer.dims.point[0]) == (limits, 2)
    assert "12 minima on 4 planes" in explorer.press(explorer.widget.all_planes)
    explorer.viewer.dims.set_point(0, 1)
    explorer.wait()
    np.testing.assert_array_equal(explorer.map, expected)


def test_all_planes_can_be_cancelled(explorer):
    explorer.viewer.add_image(np.stack([IMAGE] * 3))
    explorer.shapes(CENTRES[0])
    before = explorer.map
    explorer.widget.all_planes.native.click()
    assert explorer.press(explorer.widget.cancel) == "Cancelled."
    np.testing.assert_array_equal(explorer.map, before)


def test_forty_channels_on_an_axis_are_picked_by_name_or_number(explorer, rng):
    stack, picker = rng.integers(50, 900, (40, 30, 30), np.uint16), explorer.widget.picker
    explorer.viewer.add_image(stack, axis_labels=("channel", "y", "x"))
    explorer.shapes((9, 9), reach=2)
    explorer.press(picker.none)
    picker.filter.setText("NEL 3")
    explorer.press(picker.all)
    picker.ticks.item(39).setCheckState(Qt.CheckState.Unchecked)
    explorer.set(model="exposure")
    chosen = np.moveaxis(stack[[3, *range(30, 39)]], 0, -1)
    expected = window_by_window(chosen, cut(chosen, (9, 9), 2), keep=0.8, model="exposure", white=1023)
    explorer.viewer.dims.set_point(0, 7)
    explorer.wait()
    np.testing.assert_allclose(explorer.map[7], expected, atol=2e-3)
    assert explorer.minima[0].tolist() == [7, 9, 9]


def test_a_slow_map_is_first_shown_coarser_and_says_so(explorer, monkeypatch):
    monkeypatch.setattr(first_look, "_QUICK", 3e6)
    monkeypatch.setattr("napari_asplund.core.metric.maps.TILE_SAMPLES", 20_000)
    seen = []
    explorer.live.status.changed.connect(
        lambda: "coarser" in explorer.live.status.text and seen.append((explorer.map, explorer.layer().scale))
    )
    explorer.viewer.add_image(IMAGE)
    explorer.shapes(CENTRES[0], reach=11)
    ((coarse, scale),) = seen
    assert scale[0] > 1
    best = np.unravel_index(np.nanargmin(coarse), coarse.shape) * scale
    assert np.abs(best - CENTRES[::2]).max(axis=1).min() <= scale[0]
    expected = distance_map(IMAGE, cut(IMAGE, CENTRES[0], 11), channel_axis=-1, keep=0.8)
    np.testing.assert_array_equal(explorer.map, expected)
    assert explorer.layer().scale.tolist() == [1, 1]


def test_of_a_slide_only_the_part_round_the_view_is_mapped(explorer, monkeypatch):
    monkeypatch.setattr(shown_part, "LARGEST_SIDE", 340)
    slide = da.tile(da.from_array(np.tile(IMAGE, (20, 20, 1))), (20, 20, 1))
    explorer.viewer.add_image([slide, np.zeros((68, 68, 3), np.uint8)], multiscale=True, rgb=True)
    camera(explorer.viewer).center, camera(explorer.viewer).zoom = (170, 170), 1
    assert "only the part round the view" in (
        explorer.shapes(CENTRES[0], reach=11) and explorer.set(model="thickness", most=4)
    )
    camera(explorer.viewer).center = (34_000, 51_000)
    explorer.wait()
    assert explorer.map.shape == (340, 340)
    assert np.abs(explorer.layer().translate - (33_830, 50_830)).max() <= 1
    assert (explorer.minima % 170 == CENTRES[0]).all()
    assert np.abs(explorer.minima - (34_000, 51_000)).max() < 170


def test_a_copy_stays_as_it_was_and_the_image_can_be_seen(explorer):
    explorer.viewer.add_image(IMAGE)
    explorer.shapes(CENTRES[0])
    before = explorer.map.copy()
    explorer.press(explorer.widget.copy)
    explorer.set(keep=50)
    np.testing.assert_array_equal(explorer.viewer.layers["Kept map: thickness, 80 %"].data, before)
    assert np.nanmean(explorer.map) < np.nanmean(before)
    for is_visible in (False, True):
        explorer.press(explorer.widget.see)
        assert explorer.layer().visible == is_visible


def test_bad_shapes_and_other_images_are_refused_and_leave_no_stale_map(explorer):
    image = explorer.viewer.add_image(IMAGE, name="first")
    shapes = explorer.shapes(CENTRES[0], reach=11)
    shapes.add_lines([[(5, 5), (20, 20)]])
    assert "Shape 2 of 'Shapes' is a line" in explorer.settle()
    assert list(explorer.viewer.layers) == [image, shapes]
    shapes.data = shapes.data[:1]
    explorer.wait()
    grey = explorer.viewer.add_image(IMAGE[..., 0])
    assert "The probe has 3 channels, from 'first'" in explorer.settle()
    explorer.viewer.layers.remove(grey)
    explorer.viewer.add_image(np.roll(IMAGE, 9, 0))
    explorer.viewer.layers.remove(image)
    explorer.set(most=1)
    assert explorer.minima.tolist() == [[9 + CENTRES[0, 0], CENTRES[0, 1]]]
    explorer.viewer.layers.remove(shapes)
    explorer.wait()
    assert len(explorer.viewer.layers) == 1


def test_a_fault_in_the_worker_is_told_and_the_next_change_works(explorer, monkeypatch, faults):
    explorer.viewer.add_image(IMAGE)
    explorer.shapes(CENTRES[0])
    with monkeypatch.context() as patch:
        patch.setattr(mapper, "fill_map", lambda *_: 1 / 0)
        explorer.widget.keep.value = 70
        assert "ZeroDivisionError" in explorer.settle()
    assert isinstance(faults.pop(), ZeroDivisionError)
    explorer.set(keep=60)
    assert explorer.map[*CENTRES[0]] == 0


def test_a_clicked_minimum_is_explained_by_the_channels_that_set_its_bounds(explorer):
    stack = np.full((3, 40, 40), 5, np.uint16)
    stack[:, 5:16, 5:16] = np.reshape([399, 599, 799], (3, 1, 1))
    stack[:, 22:33, 22:33] = np.reshape([799, 1319, 1439], (3, 1, 1))
    explorer.viewer.add_image(stack, channel_axis=0, name=["DAPI", "GFP", "RFP"])
    explorer.shapes((10, 10))
    explorer.set(model="exposure")
    explorer.qtbot.addWidget((widget := ExplainWidget(explorer.viewer)).native)
    explorer.click((28, 26))
    said = widget.minimum.status.text()
    assert f"{np.sqrt(2.2 * 1.8):.2f} times as bright" in said
    assert f"μ = {1 / 2.2:.3f}, set by GFP" in said
    assert f"λ = {1 / 1.8:.3f}, set by RFP" in said
    assert widget.minimum.plot.figure.axes


@pytest.mark.binding
def test_drawing_starts_from_a_button_and_the_shapes_go_on_to_a_count(docked):
    docked.viewer.add_image(IMAGE)
    docked.wait()
    docked.press(docked.widget.draw)
    shapes = docked.viewer.layers.selection.active
    assert (shapes.name, shapes.mode) == ("Probe", "add_rectangle")
    shapes.add_rectangles([CENTRES[0] + 11.4 * BOX])
    docked.wait()
    assert docked.layer().visible
    session = FindFollower.of(docked.viewer).session
    assert not session.study.examples
    docked.press(docked.widget.count_these)
    docked.qtbot.waitUntil(lambda: not session.scheduler.is_busy, timeout=120_000)
    assert same_places(session.study.count.places, CENTRES[::2])
    assert "Asplund map" not in docked.viewer.layers
    np.testing.assert_array_equal(session.study.probe.build().examples[0], cut(IMAGE, CENTRES[0], 11))


def test_a_click_in_place_of_a_drag_leaves_no_speck_and_points_to_colours(explorer):
    explorer.viewer.add_image(IMAGE)
    explorer.wait()
    explorer.press(explorer.widget.draw)
    assert "press Colours" in explorer.click(CENTRES[0])
    assert explorer.viewer.layers["Probe"].data == []


def test_a_studys_examples_are_left_alone_and_a_samples_settings_do_not_leak(explorer):
    session = FindFollower.of(explorer.viewer).session
    explorer.viewer.open_sample(PLUGIN, "markers")
    explorer.wait()
    explorer.viewer.layers.clear()
    session.image.turn_to(explorer.viewer.add_image(IMAGE))
    session.examples.draw()
    explorer.viewer.layers["Examples"].add_rectangles([CENTRES[0] + 11.4 * BOX])
    explorer.qtbot.addWidget(MapWidget(explorer.viewer).native)
    assert "Draw a shape" in explorer.wait()
    assert (explorer.live.shapes.layer, explorer.widget.most.value) == (None, 20)
    assert explorer.widget.model.value == "thickness"


def test_cancel_puts_back_the_settings_of_the_minima_that_are_shown(explorer):
    explorer.viewer.add_image(IMAGE)
    explorer.shapes(CENTRES[0])
    explorer.widget.most.value = 3
    explorer.press(explorer.widget.cancel)
    assert explorer.widget.most.value == len(explorer.minima) == 20


def stages(explorer):
    """At each change of the words: they, the map, its colour scale and its minima."""

    def note():
        if explorer.live.maps is not None:
            minima = explorer.minima.tolist() if "Asplund minima" in explorer.viewer.layers else []
            seen.append((explorer.live.status.text, explorer.map, explorer.layer().contrast_limits, minima))

    seen = []
    explorer.live.status.changed.connect(note)
    return seen


def test_a_sampled_map_comes_first_then_the_exact_minima_then_the_exact_map(explorer, tissue):
    explorer.viewer.add_image(tissue)
    seen = stages(explorer)
    explorer.shapes((291, 317), reach=15)
    options = {"image": tissue, "probe": cut(tissue, (291, 317), 15), "channel_axis": -1, "keep": 0.8}
    sampled, exact = distance_map(**options, samples=128), distance_map(**options)
    minima = find_minima(exact, probe_shape=(31, 31), max_matches=20).tolist()
    first, second, *_, last = seen
    assert ["128 of the shape's pixels" in stage[0] for stage in (first, second, last)] == [True, True, False]
    for stage, (expected, marked) in zip(
        (first, second, last), [(sampled, []), (sampled, minima), (exact, minima)], strict=True
    ):
        np.testing.assert_array_equal(stage[1], expected)
        assert stage[2:] == (first[2], marked)


def test_until_the_kernels_are_compiled_numpy_gives_a_map_and_its_minima(explorer, tissue, monkeypatch):
    def compile_at_last(*_):
        engines.append("compiled")
        monkeypatch.setattr(Kernels, "are_ready", True)

    engines, real = [], mapper.TileMapper
    for name, value in (("are_ready", False), ("are_cached", False), ("wait", compile_at_last)):
        monkeypatch.setattr(Kernels, name, value)
    monkeypatch.setattr(mapper, "TileMapper", lambda *how: engines.append(how[-1]) or real(*how))
    explorer.viewer.add_image(tissue)
    explorer.set(most=3)
    seen = stages(explorer)
    explorer.shapes((291, 317), reach=20)
    assert "40 of the shape's pixels" in seen[0][0]
    assert "compiled" in seen[0][0]
    assert (set(engines[:-2]), engines[-2:]) == ({"numpy"}, ["compiled", "numba"])
    assert next(stage[3] for stage in seen if stage[3]) == explorer.minima.tolist()


def remade(explorer):
    explorer.press(explorer.widget.python)
    exec(QApplication.clipboard().text(), names := {"viewer": explorer.viewer})
    return names


@pytest.mark.parametrize("layout", ["rgb", "grey", "layers", "slider", "rolled"])
def test_the_copied_python_makes_the_same_map_and_minima(explorer, rng, layout):
    stack = rng.integers(50, 900, (3, 4, 30, 36)).astype("u2")
    viewer, plane = explorer.viewer, np.s_[...]
    if layout in ("rgb", "grey"):
        viewer.add_image(
            stack[:, 0].transpose(1, 2, 0) if layout == "rgb" else stack[0, 0], rgb=layout == "rgb"
        )
    elif layout == "slider":
        viewer.add_image(stack[:, 0])
        explorer.wait()
        explorer.live.image.lay_out(channels=-3)
    else:
        viewer.add_image(stack, channel_axis=0, name=["a", "b", "c"])
        plane = 1
    if layout == "rolled":
        viewer.dims.order, plane = (1, 0, 2), np.s_[:, 14]
        viewer.add_shapes([[(0.6, 14, 9), (0.6, 14, 15), (3.4, 14, 15), (3.4, 14, 9)]])
    else:
        explorer.shapes((12, 14), shape_type="ellipse")
    explorer.wait()
    explorer.live.set(black=(20.0,), most=5, channels=None if layout == "grey" else (0, 2))
    explorer.wait()
    names, shown = remade(explorer), explorer.map[0 if layout == "slider" else plane]
    np.testing.assert_array_equal(names["distances"], shown)
    assert names["minima"].tolist() == explorer.minima[:, [0, 2] if layout == "rolled" else [-2, -1]].tolist()
    assert len(explorer.minima) == 5
    if layout == "layers":
        explorer.press(explorer.widget.all_planes)
        names = remade(explorer)
        np.testing.assert_array_equal(names["distances"], explorer.map)
        assert np.vstack(names["minima"]).tolist() == explorer.minima[:, 1:].tolist()
        assert explorer.layer().rendering == "minip"


def test_white_is_typed_and_saved_with_the_probe(explorer, tissue, tmp_path):
    def type_white(text):
        explorer.widget.white.value = text
        explorer.widget.white.native.editingFinished.emit()
        return explorer.settle()

    explorer.viewer.add_image(image := tissue[:30, :40], rgb=True)
    explorer.shapes((20, 30))
    assert "is no level" in type_white("glass")
    assert "Settings" not in type_white("1, 2")
    type_white("250, 240, 245")
    expected = window_by_window(image, cut(image, (20, 30), 4), keep=0.8, white=np.array([250, 240, 245]))
    np.testing.assert_allclose(explorer.map, expected, atol=2e-3)
    explorer.live.save_probe(tmp_path / "a.probe.tif")
    probe = load_probe(tmp_path / "a.probe.tif")
    np.testing.assert_array_equal(probe.examples[0], cut(image, (20, 30), 4))
    assert (tuple(probe.settings["white"]), probe.settings["keep"]) == ((250, 240, 245), 0.8)


def test_the_balls_are_found_by_thickness_too_and_a_limit_that_hides_all_says_so(explorer):
    explorer.viewer.open_sample(PLUGIN, "balls")
    explorer.wait()
    explorer.set(model="thickness")
    assert same_places(explorer.minima, scenes.balls().targets, within=3)
    assert "The least distance is 1." in explorer.set(within=1)


def test_markers_with_no_counts_get_no_advice_and_keep_their_layers_colours(explorer):
    image = np.zeros((2, 40, 40), "u2")
    image[0, 15:25, 15:25] = 300
    explorer.viewer.add_image(
        image, channel_axis=0, colormap=["green", "magenta"], contrast_limits=[(0, 300)] * 2
    )
    explorer.shapes((20, 20), reach=8)
    assert "clipped" not in explorer.set(model="exposure")
    live = explorer.live
    assert probe_strip._picture(live.maps.mapper.cuts[0], [0, 1], live.image.view)[8, 8].tolist() == [
        0,
        255,
        0,
    ]


def test_cancel_keeps_a_sampled_map_that_has_its_minima(explorer, tissue):
    explorer.viewer.add_image(tissue)
    live = explorer.live
    live.selection_changed.connect(lambda: live.summary and live.scheduler.post(live.cancel))
    assert explorer.shapes((291, 317), reach=40)
    assert ("from a sample" in live.status.text, len(explorer.minima)) == (True, 20)
    assert (
        len(
            {
                remade_line
                for _ in range(2)
                for remade_line in live.python().splitlines()
                if "load_probe" in remade_line
            }
        )
        == 1
    )
