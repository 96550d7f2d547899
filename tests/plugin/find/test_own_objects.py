"""Objects from a Labels layer or label images, groups, and the panel's layout."""

import numpy as np
import pytest
from drawings import labelled_cells
from PIL import Image
from qtpy.QtCore import QPoint
from qtpy.QtGui import QColor

from napari_asplund import pick_colours, save_palette
from napari_asplund.plugin.find.panel.objects_choice import EXAMPLES, FOLDER, PALETTE

IMAGE, LABELS, CENTRES = labelled_cells()


def choose(bench, control, value):
    bench.do(setattr, control, "value", value)


@pytest.fixture
def given(bench):
    bench.viewer.add_image(IMAGE)
    bench.labels = bench.viewer.add_labels(LABELS.copy())
    bench.wait()
    choose(bench, bench.widget.find.choice.objects, bench.labels)
    return bench


@pytest.fixture
def groups(bench, tmp_path, monkeypatch):
    for name, least in (("control/1", 0), ("control/2", 5), ("treated/1", 20)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.fromarray(IMAGE).save(tmp_path / f"{name}.png")
        Image.fromarray(LABELS * (least < LABELS)).save(tmp_path / f"{name}_cp_masks.png")
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(tmp_path))
    choose(bench, bench.widget.find.choice.objects, FOLDER)
    return bench


@pytest.mark.binding
def test_a_labels_layer_is_counted_shown_and_corrected_but_never_changed(given, tmp_path):
    outlines = given.viewer.layers["Asplund objects"]
    np.testing.assert_array_equal(np.append(0, outlines.features["object"])[outlines.data], LABELS)
    given.press(given.widget.check.correct)
    given.click(CENTRES[3] + (0, 8))
    given.click((140, 60))
    assert sorted(given.export(tmp_path / "m.csv")["object"]) == [3, 7, 12, 40, 900, 901]
    np.testing.assert_array_equal(given.labels.data, LABELS)
    given.do(given.labels.fill, tuple(CENTRES[0]), 0)
    given.do(given.images.count_the_rest)
    assert given.session.links.is_stale
    given.run()
    assert sorted(given.count.numbers) == [3, 12, 40, 900, 901]


def test_labels_of_another_size_are_refused_and_change_nothing(bench):
    bench.viewer.add_image(IMAGE)
    labels, objects = bench.viewer.add_labels(LABELS[:-1]), bench.widget.find.choice.objects
    bench.wait()
    assert "169" in bench.refused(setattr, objects, "value", labels)
    assert (objects.value, labels.visible) == (EXAMPLES, True)


def test_given_objects_become_the_marks_of_a_probe(given):
    given.draw(CENTRES[0], 13)
    given.run()
    given.press(given.widget.check.learning.own_marks)
    dialog = given.widget.check.learning.marks_dialog
    assert "You marked 6 objects" in dialog.result_words.text()
    given.press(dialog.take)
    assert len(given.count) == 6


def test_a_folder_of_conditions_is_counted_grouped_and_named_by_a_palette(groups, tmp_path, monkeypatch):
    path = tmp_path / "p.palette.json"
    save_palette(pick_colours(IMAGE, CENTRES[:2], ["blue", "brown"], channel_axis=-1), path)
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: (str(path), ""))
    choose(groups, groups.widget.find.choice.kinds, PALETTE)
    assert groups.widget.check.images.table.shown.drop(columns="state").to_dict("list") == {
        "image": ["1.png", "2.png", "1.png"],
        "group": ["control", "control", "treated"],
        "count": [6, 5, 3],
        "blue %": [50, 60, 66.7],
        "brown %": [50, 40, 33.3],
    }
    monkeypatch.setattr("qtpy.QtWidgets.QColorDialog.getColor", lambda *_: QColor("#ff0000"))
    groups.do(groups.widget.check.legend.linkActivated.emit, "1")
    is_red = (groups.points.face_color == (1, 0, 0, 1)).all(axis=1)
    assert is_red.tolist() == (groups.points.features["label"] == "brown").tolist()


def test_a_gate_is_set_on_the_objects_of_all_images_in_a_typed_pixel_size(groups):
    choose(groups, groups.widget.check.images.pixel_size, 0.5)
    tab = groups.widget.check.measures
    groups.press(tab.gating.toggle)
    assert tab.histogram.counts.sum() == 14
    assert tab.histogram.edges[-1] == pytest.approx(np.sum(LABELS == 41) / 4, rel=0.02)


@pytest.mark.parametrize(("ground", "darkest", "lightest"), [(250, 0, 170), (5, 150, 255)])
def test_objects_start_in_a_colour_that_stands_out(bench, ground, darkest, lightest):
    bench.viewer.add_image(np.where(LABELS[..., None] > 0, 128, [ground] * 3).astype(np.uint8))
    labels = bench.viewer.add_labels(LABELS)
    bench.wait()
    choose(bench, bench.widget.find.choice.objects, labels)
    assert darkest <= bench.points.face_color[0, :3] @ (76, 150, 29) <= lightest


def test_no_button_moves_with_a_message_and_the_list_fits(groups):
    def places():
        groups.qtbot.wait(50)
        buttons = widget.find.run, widget.check.correct, widget.check.images.grouping, widget.study.export
        return [button.native.mapTo(widget.native, QPoint()) for button in buttons]

    widget, table = groups.widget, groups.widget.check.images.table
    widget.native.resize(390, 800)
    widget.native.show()
    before = places()
    groups.status.say("A long message. " * 30)
    widget.check.details.say("A long message. " * 30)
    assert places() == before
    assert table.horizontalHeader().length() <= table.viewport().width()
