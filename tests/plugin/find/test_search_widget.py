import numpy as np
import pandas as pd
import pytest
from definitions import window_by_window
from drawings import cut, discs, letter_f, pasted, positions, same_places
from magicgui.widgets import Container
from matplotlib.colors import to_hex
from napari.layers._source import layer_source
from napari_builtins.io import csv_to_layer_data
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QListWidget,
    QScrollArea,
    QSlider,
)

from napari_asplund import Probe, find_matches, load_probe, save_probe
from napari_asplund import _scenes as scenes
from napari_asplund.cli import main
from napari_asplund.plugin.common.viewer.versions import camera
from napari_asplund.plugin.readers.saved_work import probe_reader
from napari_asplund.plugin.samples import PLUGIN

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
RESULTS = ["Asplund score map", "Asplund outlines", "Asplund matches"]
BOX = np.array([(-13, -13), (13, 13)])


@pytest.fixture
def ready(bench):
    bench.viewer.add_image(IMAGE, name="discs")
    bench.draw(CENTRES[0], 13.5, name="drawn")
    return bench


def names(bench):
    return [layer.name for layer in bench.viewer.layers if layer.name.startswith("Asplund")]


def test_run_gives_the_apis_matches_their_outlines_and_their_map(ready):
    points = ready.run()
    expected = find_matches(IMAGE, cut(IMAGE, CENTRES[0], 13), channel_axis=-1)
    assert same_places(points, CENTRES[::2])
    assert points.tolist() == positions(expected).tolist()
    measures = ["score", "distance", "factor"]
    pd.testing.assert_frame_equal(ready.points.features[measures], expected[measures])
    scores = ready.map.data
    for point, score in zip(points.astype(int), expected["score"], strict=True):
        assert scores[*point] == np.nanmin(cut(scores, point, 9)) == score
    starts = ready.outlines.data[:, 0].reshape(3, 4, 2)
    assert (np.abs(starts - points[:, None]) == 13.5).all()
    best, worst = ready.map.colormap.map([0, 1])
    assert (best[3], worst[3]) == (1, 0)
    assert not ready.map.visible
    assert ready.viewer.layers.selection.active is ready.points


@pytest.mark.parametrize("sample", ["bricks", "balls", "cells"])
def test_each_generated_sample_needs_only_run(bench, sample):
    bench.viewer.open_sample(PLUGIN, sample)
    assert same_places(bench.run(), getattr(scenes, sample)().targets)


def test_the_demo_opens_on_tissue_and_finds_blue_nuclei(window, tissue, monkeypatch):
    bench = window
    monkeypatch.setattr("napari.Viewer", lambda: bench.viewer)
    monkeypatch.setattr("napari.run", lambda: None)
    assert main(["demo"]) == 0
    red, _, blue = tissue[*bench.run().astype(int).T].astype(int).T
    assert len(red) > 40
    assert np.mean(blue > red) > 0.85


@pytest.mark.binding
def test_the_panel_is_small_every_control_has_a_tooltip_and_the_wheel_changes_none(window):
    def controls():
        kinds = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QListWidget, QSlider)
        found = [control for kind in kinds for control in panel.native.findChildren(kind)]
        return [
            c for c in found if not isinstance(c.parent(), kinds) and "Tab" not in type(c.parent()).__name__
        ]

    panel = window.widget
    window.viewer.add_image(IMAGE)
    window.qtbot.wait(50)
    assert isinstance(panel, Container)
    # Image, What varies, Draw, the examples, Load, Settings, Run, Add a folder, Study.
    assert sum(c.isVisible() and c.isEnabled() for c in controls()) == 9
    assert panel.find.more.isHidden()
    assert [c for c in controls() if not (c.toolTip() or c.parent().toolTip())] == []
    window.draw(CENTRES[0], 13)
    window.run()
    needed = panel.native.findChild(QScrollArea).widget().minimumSizeHint()
    # What a screen of 1366 x 768 leaves for a dock.
    assert needed.width() <= 400
    assert needed.height() + panel.study.native.height() <= 660
    window.qtbot.wait(20)
    sizes = {label: label.fontMetrics().height() for label in panel.native.findChildren(QLabel)}
    assert max(sizes, key=sizes.get) is panel.check.total

    before = window.study.probe.settings, window.image.layout
    for control in controls():
        at, plain = QPointF(3, 3), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
        wheel = QWheelEvent(at, at, QPoint(), QPoint(0, -120), *plain, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(control, wheel)
    assert (window.study.probe.settings, window.image.layout) == before

    run = panel.find.run.native
    spot = run.mapTo(panel.native, run.rect().center())
    for _ in range(2):
        panel.native.childAt(spot).click()
        QApplication.processEvents()
    window.wait()
    assert window.status.text.startswith("Searched")


def test_draw_makes_a_shapes_layer_ready_to_draw_in(bench):
    assert "no image" in bench.refusal()
    bench.viewer.add_image(IMAGE, scale=(2, 2), units="um")
    assert "Press Draw" in bench.refusal()
    bench.press(bench.widget.find.draw)
    shapes = bench.viewer.layers.selection.active
    assert shapes.mode == "add_rectangle"
    bench.do(shapes.add_rectangles, [CENTRES[0] + BOX])
    assert bench.widget.find.kinds.rows[0].examples.count() == 1
    assert same_places(bench.run(), CENTRES[::2])


@pytest.mark.binding
def test_a_thumbnails_cross_removes_the_example_and_its_shape(bench):
    bench.viewer.add_image(IMAGE)
    bench.press(bench.widget.find.draw)
    shapes, strip = bench.viewer.layers.selection.active, bench.widget.find.kinds.rows[0].examples
    bench.do(shapes.add_rectangles, [centre + BOX for centre in CENTRES[:2]])
    corner = strip.visualItemRect(strip.item(0)).topRight() + QPoint(-8, 8)
    bench.do(lambda: bench.qtbot.mouseClick(strip.viewport(), Qt.MouseButton.LeftButton, pos=corner))
    assert (strip.count(), len(shapes.data)) == (1, 1)
    assert same_places(bench.run(), CENTRES[1::2])


def test_a_rerun_updates_layers_unless_they_were_renamed(ready):
    ready.run()
    first, shapes = ready.points, ready.viewer.layers["drawn"]
    shapes.data = [shapes.data[0] + CENTRES[1] - CENTRES[0]]
    assert same_places(ready.run(), CENTRES[1::2])
    assert (ready.points, names(ready)) == (first, RESULTS)
    kept = ready.map
    kept.name, first.name = "my map", "my points"
    first.add([[5, 5]])
    assert (len(ready.run()), len(first.data)) == (3, 4)
    assert kept in ready.viewer.layers
    assert ready.map is not kept


def test_threshold_and_count_refilter_without_searching(ready):
    check, at_most = ready.widget.check, ready.widget.find.more.controls["max_matches"]
    ready.run()
    ready.session.work.start = None
    assert check.cutting.threshold.value == pytest.approx(ready.count.matches.automatic_threshold, abs=1e-3)
    ready.do(setattr, at_most, "value", 2)
    assert len(ready.points.data) == 2
    at_most.value = 0
    ready.do(setattr, check.cutting.threshold, "value", 0)
    assert ready.points.data.tolist() == [CENTRES[0].tolist()]
    ready.do(check.cutting.histogram.picked.emit, 1.0)
    expected = find_matches(IMAGE, cut(IMAGE, CENTRES[0], 13), channel_axis=-1, threshold=1.0)
    assert ready.points.data.tolist() == positions(expected).tolist()
    assert check.cutting.histogram.counts.sum() >= len(expected) > 3
    assert (check.cutting.applies_to.value, check.stale.isHidden()) == ("Fixed for all", True)
    ready.do(setattr, check.cutting.applies_to, "value", "Automatic")
    assert len(ready.points.data) == check.listing.table.model().rowCount() == 3


def test_no_matches_and_then_some(ready):
    ready.viewer.add_image(np.full_like(IMAGE, 200), name="blank")
    for name, count in (("blank", 0), ("discs", 3), ("blank", 0)):
        ready.widget.find.image.value = ready.viewer.layers[name]
        assert len(ready.run()) == count


def test_a_sorted_table_centres_the_view_on_the_clicked_row_and_exports(ready, tmp_path):
    points = ready.run()
    table = ready.widget.check.listing.table
    table.sortByColumn(0, Qt.SortOrder.DescendingOrder)
    cell = table.visualRect(table.model().index(0, 0)).center()
    ready.do(lambda: ready.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=cell))
    assert camera(ready.viewer).center[-2:] == pytest.approx(points[-1])
    ring = ready.viewer.layers["Asplund marks"].data[:, 0]
    assert ring.mean(axis=0) == pytest.approx(points[-1])
    ready.export(tmp_path / "m.csv")
    assert positions(pd.read_csv(tmp_path / "m.csv")).tolist() == points.tolist()
    assert csv_to_layer_data(tmp_path / "m.csv")[0].tolist() == points.tolist()


def test_a_probe_saved_with_the_papers_method_keeps_it_until_told(bench, tissue):
    image, more = tissue[:30, :40], bench.widget.find.more
    bench.viewer.add_image(image, rgb=True)
    bench.session.use_probe(Probe(cut(image, (20, 30), 4), channel_axis=-1, method="paper"), "saved")
    bench.run()
    assert (bench.map.name, more.controls["keep"].value) == ("Asplund distance map", 100)
    np.testing.assert_allclose(bench.map.data, window_by_window(image, cut(image, (20, 30), 4)), atol=2e-3)
    bench.press(more.default_method)
    assert (bench.probe.settings["method"], more.controls["keep"].value) == ("robust", 70)


def test_named_examples_are_kinds_with_a_legend_and_colours_that_stay(ready):
    find = ready.widget.find
    for index, kind in enumerate(("blue", "brown")):
        if index:
            find.kinds.choose("another")
            ready.viewer.layers["drawn"].add_ellipses([[CENTRES[1], (14, 14)]])
        ready.wait()
        find.kinds.rows[index].name.setText(kind)
        ready.do(find.kinds.rows[index].name.editingFinished.emit)
    points = ready.run()
    blue, colours = (ready.points.features["label"] == "blue").to_numpy(), ready.points.face_color.copy()
    assert same_places(points[blue], CENTRES[::2])
    assert same_places(points[~blue], CENTRES[1::2])
    assert [len(np.unique(colours[rows], axis=0)) for rows in (blue, ~blue, slice(None))] == [1, 1, 2]
    legend = ready.widget.check.legend.text()
    for kind, colour in (("blue", colours[blue][0]), ("brown", colours[~blue][0])):
        assert f'{to_hex(colour)}">■</span>&nbsp;{kind}:&nbsp;<b>3</b>' in legend
    ready.session.examples.remove([next(iter(ready.study.examples))])
    ready.run()
    np.testing.assert_array_equal(ready.points.face_color, colours[~blue])


def test_poses_show_in_table_and_outline_and_an_accepted_match_is_turned_back(bench):
    f, controls = letter_f()[:, 3:-3], bench.widget.find.more.controls
    image, centres = pasted([f, np.rot90(np.fliplr(f))])
    bench.viewer.add_image(image)
    bench.draw(centres[0], (15, 12))
    controls["rotations"].value, controls["flips"].value = (0, 90, 180, 270), True
    controls["max_matches"].value = 2
    assert bench.run().tolist() == centres.tolist()
    assert bench.points.features[["angle", "flipped"]].to_numpy().tolist() == [[0, False], [90, True]]
    starts = bench.outlines.data[:, 0]
    assert np.ptp(starts[starts[:, 1] > 80], axis=0).tolist() == [25, 31]
    bench.widget.check.listing.table.selectRow(1)
    bench.press(bench.widget.check.listing.accept)
    assert "2 examples" in bench.status.text
    np.testing.assert_array_equal(bench.probe.examples, [f, f])
    bench.widget.find.kinds.rows[0].examples.setCurrentRow(1)
    bench.qtbot.keyClick(bench.widget.find.kinds.rows[0].examples, Qt.Key.Key_Delete)
    assert len(bench.probe.examples) == 1


def test_a_click_or_a_drag_that_napari_missed_is_no_example_and_the_panel_says_so(bench):
    bench.viewer.add_image(IMAGE)
    bench.do(bench.session.draw)
    shapes, camera(bench.viewer).zoom = bench.viewer.layers.selection.active, 1
    shapes.add_rectangles([[(100, 100), (105, 105)]])
    assert "too small" in bench.refused(bench.release, (100, 100))
    assert (bench.study.examples, len(shapes.data)) == ({}, 0)
    shapes.add_rectangles([[(100, 100), (104, 104)]])
    assert "too small" in bench.refused(bench.release, (130, 130), 30)
    assert "far smaller" in bench.refused(shapes.add_rectangles, [CENTRES[0] + BOX, [(100, 100), (103, 103)]])
    assert same_places(bench.run(), CENTRES[::2])
    assert (shapes.mode, len(bench.probe.examples)) == ("pan_zoom", 1)
    assert "far smaller" in bench.status.text


def test_the_next_image_is_searched_with_the_same_examples_and_each_keeps_its_count(ready):
    ready.run()
    ready.correct(reject=[CENTRES[0]])
    first, second = ready.image.layer, ready.viewer.add_image(IMAGE[::-1], name="next")
    ready.wait()
    assert (len(ready.points.data), ready.viewer.layers["drawn"].visible) == (0, False)
    assert same_places(ready.run(), (169, 0) + CENTRES[::2] * (-1, 1))
    assert [layer.name for layer in ready.viewer.layers if layer.name in ("next", *RESULTS)] == [
        "next",
        *RESULTS,
    ]

    ready.do(setattr, ready.widget.find.image, "value", first)
    assert same_places(ready.points.data, CENTRES[2::2])
    assert (ready.widget.check.total.text(), second.visible) == ("2 objects", False)
    second.visible = True
    ready.run()
    assert "hidden under 'next'" in ready.status.text

    ready.image.choose(second)
    ready.do(ready.session.draw)
    ready.viewer.layers.selection.active.add_rectangles([[(10, 10), (30, 30)]])
    first.visible = False
    ready.do(ready.viewer.layers.remove, first)
    np.testing.assert_array_equal(ready.probe.examples[0], cut(IMAGE, CENTRES[0], 13))
    np.testing.assert_array_equal(ready.probe.examples[1], IMAGE[::-1][10:31, 10:31])


def test_two_panels_show_one_state_and_say_when_the_result_is_out_of_date(ready):
    one = ready.widget
    ready.run()
    ready.correct(reject=[CENTRES[0]])
    one.find.more.controls["keep"].value = 85
    other = ready.open_panel()
    for panel in (one, other):
        shown = (
            panel.check.total.text(),
            panel.find.kinds.rows[0].examples.count(),
            panel.find.more.controls["keep"].value,
        )
        assert (*shown, panel.check.stale.isHidden()) == ("2 objects", 1, 85, False)
    other.find.more.controls["scales"].value = "0.9,1"
    ready.press(other.check.undo)
    ready.press(other.find.run)
    assert (one.find.more.controls["scales"].value, one.check.total.text()) == ("0.9, 1", "3 objects")
    assert one.check.stale.isHidden()
    assert names(ready)[:3] == RESULTS


def test_levels_are_shown_set_and_picked(ready):
    more = ready.widget.find.more
    ready.run()
    shown = [more.controls[name].native.placeholderText() for name in ("white", "black")]
    assert shown == ["automatic (255)", "automatic"]
    ready.press(more.pick["white"])
    ready.viewer.layers["Empty region"].add_rectangles([[(110, 10), (160, 160)]])
    ready.qtbot.waitUntil(lambda: bool(more.controls["white"].value))
    assert ready.probe.settings["white"] == pytest.approx((215, 205, 210), abs=1)
    assert "Empty region" not in ready.viewer.layers
    more.controls["black"].value = "dark"
    assert ready.refusal().startswith("Black: 'dark'")


def test_a_refusal_names_the_control_and_where_it_is(ready):
    ready.wait()
    ready.viewer.add_image(IMAGE[..., 0])
    message = ready.refusal()
    assert "'Channels'" in message
    assert message.endswith("See Settings, Stack.")
    assert "channel_axis" not in message


def test_a_dark_background_gets_the_exposure_model_unless_one_was_chosen(bench):
    dark = scenes.cells().image[0, 0]
    bench.do(bench.viewer.add_image, dark)
    assert bench.widget.find.model.value == "exposure"
    bench.widget.find.model.value = "thickness"
    bench.do(bench.viewer.add_image, dark)
    assert bench.widget.find.model.value == "thickness"


def test_widget_api_and_command_line_agree_on_a_saved_probe(ready, tmp_path):
    def choose(keep, model, sizes, at_most, green):
        controls["keep"].value, find.model.value, controls["scales"].value = keep, model, sizes
        controls["max_matches"].value = at_most
        find.more.stack.picker.ticks.item(1).setCheckState(green)

    path, find = tmp_path / "p.probe.tif", ready.widget.find
    controls = find.more.controls
    choose(85, "exposure", "0.9, 1", 5, Qt.CheckState.Unchecked)
    points = ready.run().tolist()
    ready.do(ready.files.save_probe, path)
    assert load_probe(path).settings["use_channels"] == (0, 2)
    assert positions(find_matches(IMAGE, load_probe(path))).tolist() == points
    Image.fromarray(IMAGE).save(tmp_path / "a.png")
    assert (
        main(["match", str(tmp_path / "a.png"), "--probe", str(path), "--output", str(tmp_path / "m.csv")])
        == 0
    )
    assert positions(pd.read_csv(tmp_path / "m.csv")).tolist() == points

    ready.press(find.more.own_shapes.remove_all)
    choose(50, "thickness", "", 0, Qt.CheckState.Checked)
    ready.do(ready.session.load_probe, path)
    assert ready.probe.settings == load_probe(path).settings
    assert (controls["keep"].value, controls["scales"].value) == (85, "0.9, 1")
    assert ready.run().tolist() == points


def test_a_probe_file_dropped_on_napari_is_loaded_whichever_reader_takes_it(window, tmp_path):
    window.viewer.add_image(IMAGE, name="discs")
    paths = [tmp_path / f"{index}.probe.tif" for index in range(2)]
    for index, path in enumerate(paths):
        save_probe(Probe(cut(IMAGE, CENTRES[index], 13), channel_axis=-1), path)
    window.do(lambda: window.viewer.open(paths[0], plugin=PLUGIN))
    assert same_places(window.run(), CENTRES[::2])
    with layer_source(path=str(paths[1])):
        window.do(window.viewer.add_image, np.zeros((27, 27, 3), np.uint8))
    assert same_places(window.run(), CENTRES[1::2])
    assert [layer.name for layer in window.viewer.layers] == ["discs", *RESULTS]
    assert probe_reader(str(tmp_path / "image.tif")) is None
