"""Corrections on the canvas, in the table and by answers. Their rules are tested in tests/study."""

import numpy as np
import pandas as pd
import pytest
from drawings import cut, discs, positions, same_places
from qtpy.QtCore import QPoint, Qt
from roifile import roiread

from napari_asplund import distance
from napari_asplund.plugin.common.viewer.versions import camera
from napari_asplund.plugin.find.layers import count_layers

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BLUE, BROWN = CENTRES[::2], CENTRES[1::2]


def counted(bench):
    bench.viewer.add_image(IMAGE, name="discs")
    bench.draw(BLUE[0], 13)
    bench.run()
    return bench


@pytest.fixture
def ready(bench):
    return counted(bench)


def all_show(bench, expected, path):
    """Points, outlines, table, headline and export."""
    bench.wait()
    bench.export(path / "m.csv")
    check = bench.widget.check
    boxes = bench.outlines.data[:, 0].reshape(-1, 4, 2).mean(axis=1)
    for places in (bench.points.data, boxes, check.listing.table.shown[["y", "x"]].to_numpy()):
        assert same_places(places, expected, within=0)
    assert same_places(pd.read_csv(path / "m.csv"), expected, within=0)
    assert check.total.text() == f"{len(expected)} object" + "s" * (len(expected) != 1)


@pytest.mark.binding
def test_naparis_own_point_tools_correct_the_count(ready, tmp_path):
    points = ready.points
    points.selected_data = {int(np.abs(points.data - BLUE[1]).sum(axis=1).argmin())}
    points.remove_selected()
    all_show(ready, BLUE[[0, 2]], tmp_path)
    points.add(BROWN[0] + 0.3)
    all_show(ready, [BLUE[0], BLUE[2], BROWN[0]], tmp_path)
    added = points.features.iloc[-1]
    own = distance(cut(IMAGE, BROWN[0], 13), cut(IMAGE, BLUE[0], 13), channel_axis=-1, keep=0.7)
    assert (added["origin"], added["distance"]) == ("added", pytest.approx(own))
    assert added["score"] > ready.count.threshold_used

    points.data = np.vstack([points.data[:2], BROWN[1]])
    all_show(ready, [BLUE[0], BLUE[2], BROWN[1]], tmp_path)
    assert "off the image" in ready.refused(points.add, [-30, 5])
    assert same_places(ready.run(), [BLUE[0], BLUE[2], BROWN[1]], within=0)
    assert (ready.points, len(ready.probe.examples)) == (points, 1)
    assert ready.widget.check.details.text() == "3 found, 1 added, 1 rejected."
    for _ in range(3):
        ready.press(ready.widget.check.undo)
    all_show(ready, BLUE, tmp_path)


def test_delete_on_a_row_rejects_it_and_moves_on(ready, tmp_path):
    table, before = ready.widget.check.listing.table, ready.points.data.copy()
    table.selectRow(1)
    ready.qtbot.keyClick(table, Qt.Key.Key_Delete)
    all_show(ready, before[[0, 2]], tmp_path)
    assert (table.selected_rows(), ready.session.layers.selected) == ([1], tuple(before[2]))


def test_questions_are_answered_skipped_and_undone_by_keys(ready, tmp_path):
    def press(key, *modifier):
        ready.do(ready.qtbot.keyClick, question.picture, key, *modifier)

    question = ready.widget.check.question
    ready.wait()
    assert "first guess" in ready.widget.check.details.text()
    skipped, first_guess = question.place, ready.count.threshold
    press(Qt.Key.Key_S)
    asked, middle = question.place, len(question.picture.rgb) // 2
    assert asked != skipped
    assert question.picture.rgb[middle, middle].tolist() == pytest.approx(IMAGE[asked].tolist(), abs=1)
    press(Qt.Key.Key_Y)
    assert (ready.count.row_at(asked) is not None, ready.study.contents.is_first_guess) == (True, False)
    press(Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert (question.place, ready.count.threshold) == (asked, first_guess)
    rejected = set()
    while question.place and "change little" not in question.words.text():
        rejected.add(question.place)
        press(Qt.Key.Key_N)
    assert 1 <= len(rejected) <= 12
    all_show(ready, [centre for centre in BLUE if tuple(centre) not in rejected], tmp_path)


@pytest.mark.binding
def test_one_real_click_rejects_or_adds_and_a_key_undoes(window, tmp_path):
    def click(place):
        view = camera(window.viewer)
        y, x = (np.subtract(place, view.center[-2:]) * view.zoom).round().astype(int).tolist()
        window.qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(x, y))
        window.wait()

    counted(window)
    canvas = window.viewer.window._qt_viewer.canvas.native
    camera(window.viewer).zoom = 2
    click(BLUE[1])
    assert len(window.points.data) == 3
    window.press(window.widget.check.correct)
    click(BLUE[1] + 3)
    click(BROWN[0])
    assert same_places(window.points.data, [BLUE[0], BLUE[2], BROWN[0]])
    window.qtbot.keyClick(canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    window.qtbot.keyRelease(canvas, Qt.Key.Key_Control)
    all_show(window, BLUE[[0, 2]], tmp_path)


def test_outlines_stay_thin_and_of_very_many_those_in_view_are_drawn(ready, monkeypatch):
    view = camera(ready.viewer)
    for zoom in (2, 40):
        view.zoom = zoom
        ready.wait()
        assert 1 <= ready.outlines.edge_width * zoom <= 2
    monkeypatch.setattr(count_layers, "_MOST_SEGMENTS", 8)
    ready.run()
    for centre in BLUE:
        view.center = tuple(centre)
        ready.wait()
        assert ready.outlines.data[:, 0].mean(axis=0).tolist() == centre.tolist()
    assert positions(ready.count.table()).tolist() == ready.points.data.tolist()


def test_mark_an_area_correct_it_learn_and_forget(ready):
    check = ready.widget.check
    assert "nothing to learn from" in ready.refused(check.learning.learn.native.click)
    ready.press(check.learning.mark_area)
    ready.viewer.layers["Area"].add_rectangles([[(5.5, 4.5), (110.2, 160.7)]])
    ready.qtbot.waitUntil(lambda: bool(ready.count.corrections.areas))
    (area,) = ready.count.corrections.areas
    assert (area.start, area.stop, "Area" in ready.viewer.layers) == ((6, 5), (111, 161), False)
    ready.click(BROWN[0])
    ready.press(check.learning.learn)
    assert "your areas hold 4." in check.estimate.text()
    assert (check.stale.isHidden(), ready.count.row_at(BROWN[0]) is None) == (True, False)
    ready.press(check.learning.forget)
    assert (check.estimate.text(), check.stale.isHidden()) == ("", True)
    assert same_places(ready.points.data, [*BLUE, BROWN[0]], within=0)


@pytest.mark.binding
def test_with_two_kinds_and_hidden_boxes_a_rejected_match_gets_its_cross(window):
    window.viewer.add_image(IMAGE)
    corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * 13
    shapes = window.viewer.add_shapes([corners + BLUE[0], corners + BROWN[0]], features={"label": ["a", "b"]})
    window.session.examples.adopt(shapes)
    assert len(window.run()) == 6
    window.session.layers.show_outlines(False)
    window.correct(reject=window.count.places[:1])
    window.correct(reject=window.count.places[:1])
    assert (len(window.points.data), len(window.viewer.layers["Asplund marks"].data)) == (4, 4)
    window.session.layers.show_outlines(True)
    assert len(window.outlines.data) == len(window.outlines.edge_color) == 16


def test_exports_dialog_has_the_choices_and_the_study_keeps_them(ready, tmp_path):
    def export(**ticks):
        ready.press(ready.widget.study.export)
        dialog = ready.widget.study.export_dialog
        dialog.table.text.value, dialog.ask = str(tmp_path / "m.csv"), lambda *_: None
        for name, value in ticks.items():
            dialog.extras[name].value = value
        ticked = dialog.ticked
        ready.press(dialog.begin)
        return ticked

    ready.correct(add=[BROWN[0]])
    export(rois=True)
    assert len(roiread(tmp_path / "m_rois" / "discs.rois.zip")) == 4
    # The user does not agree to replace it.
    assert export(report=True) == ["report", "rois"]
    assert not (tmp_path / "m_report.html").exists()


def test_a_new_study_guesses_what_varies_again(ready):
    ready.do(ready.viewer.add_image, 210 - IMAGE.clip(0, 210))
    assert ready.study.probe.settings.model == "thickness"
    ready.do(ready.files.new)
    assert ready.study.probe.settings.model == "exposure"
