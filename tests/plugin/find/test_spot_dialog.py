"""The spot check, with clicks and keys."""

import re

import numpy as np
import pytest
from drawings import field_of_discs
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_asplund.plugin.find.following import FindFollower

FIELDS = {f"secret {seed}.png": field_of_discs(seed) for seed in range(3)}


def opened(bench):
    bench.press(bench.widget.study.spot_check)
    dialog = bench.widget.study.dialog
    dialog.resize(900, 600)
    return dialog, FindFollower.of(bench.viewer).spots


def click(bench, dialog, position, button=Qt.MouseButton.LeftButton):
    bench.qtbot.mouseClick(dialog.canvas, button, pos=dialog.canvas.point(position).toPoint())


@pytest.fixture
def counted(bench, tmp_path):
    for name, (image, _, _) in FIELDS.items():
        Image.fromarray(image).save(tmp_path / name)
    bench.do(bench.images.add, [tmp_path])
    _, centres, missed = FIELDS["secret 0.png"]
    bench.draw(centres[~missed][9], 10)
    bench.run()
    bench.do(bench.images.count_the_rest)
    return bench


@pytest.mark.binding
def test_areas_are_corrected_blind_until_the_total_is_exact(counted):
    assert "(unchecked)" in counted.widget.study.total.text()
    dialog, spots = opened(counted)
    while (picture := spots.picture) is not None:
        _, centres, _ = FIELDS[picture.area.image.name]
        box = picture.area.box
        own = ((centres >= [p.start for p in box]) & (centres < [p.stop for p in box])).all(axis=1)
        # A match may lie a pixel from its object, across the frame.
        for place in picture.objects[
            np.abs(picture.objects[:, None] - centres[own]).max(axis=2).min(axis=1, initial=99) > 3
        ]:
            click(counted, dialog, place)
        for centre in centres[own]:
            if picture.object_at(centre) is None:
                click(counted, dialog, centre)
        assert not any("secret" in label.text() for label in dialog.findChildren(QLabel))
        ahead = spots.pictures[1:]
        counted.qtbot.keyClick(dialog.canvas, Qt.Key.Key_Return)
        assert spots.pictures == ahead
        counted.wait()
    assert dialog.total.text() == "192 (exact)"
    counted.press(dialog.finish)
    assert "by spot check 192 (exact)" in counted.widget.study.total.text()
    # The search found only the blue discs, and nothing else.
    recall = np.mean([~missed for _, _, missed in FIELDS.values()])
    measured = re.findall(r"(\d+)%", counted.widget.check.estimate.text())
    assert list(map(int, measured)) == pytest.approx([100, 100 * recall], abs=2)
    assert not any(image.corrections for image in counted.study.contents.images.values())


def test_a_slip_can_be_taken_back_and_an_unjudged_area_is_recorded(counted):
    dialog, spots = opened(counted)
    first, before = spots.picture.area, len(spots.picture.objects)
    outside = [
        p.start if p.start < own.start else p.stop - 1
        for p, own in zip(spots.picture.box, first.box, strict=True)
    ]
    click(counted, dialog, outside)
    assert "dimmed part" in dialog.status.text()
    middle = np.array([(p.start + p.stop) // 2 for p in first.box])
    click(counted, dialog, middle)
    after = len(spots.picture.objects)
    assert abs(after - before) == 1
    counted.press(dialog.next)
    counted.press(dialog.next)
    recorded = counted.study.contents.spot_plan.areas
    counted.press(dialog.back)
    counted.press(dialog.back)
    assert counted.study.contents.spot_plan.areas == recorded
    assert (spots.picture.area.box, len(spots.picture.objects)) == (first.box, after)
    counted.press(dialog.skip)
    assert "1 that could not be judged" in dialog.progress.text()
    counted.press(dialog.next)
    assert counted.study.contents.spot_plan.areas[1:] == recorded[1:]
    second = spots.picture.area
    counted.press(dialog.finish)
    dialog, spots = opened(counted)
    assert (spots.picture.area.image.number, spots.picture.area.box) == (second.image.number, second.box)
    dialog.tabs.setCurrentWidget(dialog.groups)
    counted.do(setattr, counted.widget.check.images.grouping, "value", "part 2")
    assert dialog.groups.table.shown["group"].tolist() == ["all", "0", "1", "2"]


def test_an_area_of_a_volume_is_scrolled_through(bench, rng):
    centres = np.column_stack([rng.integers(4, 16, 36), np.argwhere(np.ones((6, 6))) * 30 + 18])
    grid = np.moveaxis(np.indices((20, 190, 190)), 0, -1)
    light = sum(np.exp(-np.square((grid - at) * (2.5, 1, 1)).sum(axis=-1) / 32) for at in centres)
    bench.viewer.add_image(rng.poisson(100 + 900 * light).astype("u2"), scale=(2.5, 1, 1))
    bench.draw(centres[14], 10, scale=(2.5, 1, 1))
    bench.run()
    dialog, spots = opened(bench)
    while not len(spots.picture.objects):
        bench.press(dialog.next)
    place, before = spots.picture.objects[0], len(spots.picture.objects)
    dialog.plane.setValue(place[0] + 1)
    click(bench, dialog, place)
    assert len(spots.picture.objects) == before - 1
    dialog.plane.setValue(place[0])
    click(bench, dialog, place)
    assert spots.picture.objects[-1].tolist() == place.tolist()
