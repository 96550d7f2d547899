"""Kinds, gates, regions and frames in the window, and the same tables from the command."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import discs, same_places
from qtpy.QtCore import Qt

from napari_asplund.cli import main

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BOX = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
SPOTS = [2, 0, 1, 3]


def type_name(bench, row, name):
    field = bench.widget.find.kinds.rows[row].name
    field.setText(name)
    bench.do(field.editingFinished.emit)


def draw(bench, *centres, reach=13):
    bench.do(bench.session.draw)
    bench.do(
        bench.viewer.layers["Examples"].add_rectangles, [centre + (reach + 0.4) * BOX for centre in centres]
    )


def nuclei_with_spots(shift=0):
    """Channels first: four nuclei, two of them bright in the second channel, and spots in the third."""
    grid, light = np.indices((120, 120)), np.full((3, 120, 120), 100.0)
    centres = np.array([(30, 30), (30, 88), (88, 30), (88, 88)]) + shift
    spots = [
        centre + offset
        for centre, n in zip(centres, SPOTS, strict=True)
        for offset in [(-7, -5), (6, -5), (0, 7)][:n]
    ]
    for number, centre in enumerate(centres):
        light[:2, np.hypot(*(grid - centre[:, None, None])) <= 15] += [[800], [900 if number % 2 else 100]]
    for spot in spots:
        light[2] += 900 * np.exp(-np.square(grid - spot[:, None, None]).sum(axis=0) / 4)
    return np.random.default_rng(shift).poisson(light).astype(np.uint16), centres, np.array(spots)


@pytest.fixture
def folder(bench, tmp_path):
    (tmp_path / "in").mkdir()
    for shift in (0, 2):
        tifffile.imwrite(
            tmp_path / "in" / f"{shift}.tif",
            nuclei_with_spots(shift)[0],
            imagej=True,
            metadata={"axes": "CYX"},
        )
    bench.do(bench.images.add, [tmp_path / "in"])
    bench.study.set(use_channels=[0], model="exposure")
    bench.draw((0, 30, 30), 20)
    bench.run()
    bench.do(bench.images.count_the_rest)
    return tmp_path


def test_each_pair_gets_the_name_typed_after_it(bench, monkeypatch):
    monkeypatch.setattr("napari_asplund.plugin.find.panel.kind_rows.confirm", lambda *_: True)
    bench.viewer.add_image(IMAGE)
    for name, centres in (("positive", CENTRES[1:4:2]), ("negative", CENTRES[0:3:2])):
        draw(bench, *centres)
        type_name(bench, 0, name)
    assert bench.probe.labels == ("positive", "positive", "negative", "negative")
    assert [row.examples.count() for row in bench.widget.find.kinds.rows] == [2, 2]


def test_draw_adds_to_the_chosen_row_and_a_number_key_changes_a_kind(bench):
    bench.viewer.add_image(IMAGE)
    kinds, correcting = bench.widget.find.kinds, bench.session.correcting
    draw(bench, CENTRES[0])
    type_name(bench, 0, "blue")
    bench.do(kinds.add.click)
    draw(bench, CENTRES[1])
    type_name(bench, 1, "<b>brown")
    bench.do(kinds.rows[0].chip.click)
    draw(bench, CENTRES[2])
    assert bench.probe.labels == ("blue", "<b>brown", "blue")
    bench.run()
    bench.viewer.cursor.position = tuple(CENTRES[4])
    bench.do(next(act for key, act in bench.points.keymap.items() if str(key) == "2"), bench.points)
    assert same_places(bench.count.places[bench.count.labels == "blue"], CENTRES[[0, 2]])
    assert "&lt;b&gt;brown:&nbsp;<b>4</b>&nbsp;(66.7&nbsp;%)" in bench.widget.check.legend.text()
    bench.viewer.cursor.position = (160, 160)
    bench.do(correcting.press_number, 2)
    bench.do(correcting.click, (140, 60))
    assert bench.count.labels[-1] == "<b>brown"
    bench.do(correcting.undo)
    bench.do(bench.session.learn)
    assert bench.probe.labels[3:] == ("<b>brown",)
    table = bench.widget.check.listing.table
    table.select_row(bench.count.row_at(bench.count.object_at(tuple(CENTRES[4]))))
    bench.do(bench.qtbot.keyClick, table, Qt.Key.Key_1)
    assert (bench.count.labels == "blue").sum() == 3


def test_a_gate_colours_the_objects_and_gives_the_same_shares_in_the_command(bench, folder):
    tab, before = bench.widget.check.measures, bench.study.probe.key
    bench.press(tab.measure)
    tab.column.value = "mean-1"
    bench.press(tab.gating.toggle)
    bench.do(tab.histogram.picked.emit, 2000.0)
    assert len(np.unique(bench.points.face_color, axis=0)) == 1
    bench.do(tab.histogram.picked.emit, 600.0)
    tab.gating.above.setText("=GFP+")
    bench.do(tab.gating.above.editingFinished.emit)
    is_right = bench.points.data[:, -1] > 60
    assert [len(np.unique(bench.points.face_color[rows], axis=0)) for rows in (is_right, slice(None))] == [
        1,
        2,
    ]
    assert "=GFP+:&nbsp;<b>2</b>&nbsp;(50.0" in bench.widget.check.legend.text()
    assert (bench.study.probe.key, bench.study.contents.due()) == (before, [])
    exported = bench.export(folder / "window.csv")
    assert (exported["class"] == "'=GFP+").tolist() == (exported["x"] > 60).tolist()
    bench.do(bench.files.save_probe, folder / "p.probe.tif")
    assert (
        main(
            [
                "match",
                str(folder / "in"),
                "--probe",
                str(folder / "p.probe.tif"),
                "--output",
                str(folder / "run.csv"),
                "--report",
            ]
        )
        == 0
    )
    pd.testing.assert_frame_equal(pd.read_csv(folder / "run.csv"), exported)
    assert pd.read_csv(folder / "run_counts.csv")["share of class =GFP+"].tolist() == [0.5, 0.5]
    assert "4 (50.0%)" in (folder / "run_report.html").read_text("utf-8")


def test_spots_per_nucleus_in_the_window_and_the_command(bench, folder):
    tab, images = bench.widget.check.regions, str(folder / "in")
    bench.do(bench.files.save_probe, folder / "nuclei.probe.tif")
    order = [np.abs(nuclei_with_spots()[1] - place).sum(axis=1).argmin() for place in bench.count.places]
    tab.everywhere.value = True
    bench.press(tab.use)
    bench.draw((2, *nuclei_with_spots()[2][0]), 5)
    bench.study.set(use_channels=[2])
    bench.run()
    bench.do(bench.images.count_the_rest)
    bench.do(tab.refresh)
    assert tab.table.shown["count"].tolist() == np.take(SPOTS, order).tolist()
    assert "Asplund regions" in bench.viewer.layers
    exported = bench.export(folder / "window.csv")
    bench.do(bench.files.save_probe, folder / "spots.probe.tif")
    for probe, flag in (("nuclei", "--labels"), ("spots", "--regions")):
        flags = [
            "--probe",
            folder / f"{probe}.probe.tif",
            "--output",
            folder / f"{probe}.csv",
            flag,
            folder / "labels",
            "--report",
        ]
        assert main(["match", images, *map(str, flags)]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(folder / "spots.csv"), exported)
    regions = pd.read_csv(folder / "spots_regions.csv")
    pd.testing.assert_frame_equal(regions, pd.read_csv(folder / "window_regions.csv"))
    assert sorted(regions["count"]) == sorted(SPOTS * 2)
    np.testing.assert_allclose(regions["area"], np.pi * 15**2, rtol=0.06)
    assert "empty regions" in (folder / "spots_report.html").read_text("utf-8")


def test_named_shapes_are_regions_that_are_saved_with_the_study(bench, new_bench, tmp_path):
    bench.viewer.add_image(IMAGE, scale=(2, 2), units="um")
    bench.draw(CENTRES[0], 13, scale=(2, 2), units="um")
    bench.run()
    corners = [[(-1, -1), (339, 119)], [(39, 39), (79, 79)], [(299, 199), (339, 339)]]
    shapes = bench.viewer.add_shapes(
        np.array(corners), features={"name": ["left", "inner", "=empty"]}, units="um"
    )
    bench.do(bench.widget.check.regions.choices.take, shapes, False)
    assert sorted(bench.export(tmp_path / "m.csv")["region"].fillna("")) == ["", "", "inner"]
    rows = pd.read_csv(tmp_path / "m_regions.csv")[["region", "count", "area"]].to_numpy().tolist()
    assert rows == [["left", 0, 340 * 120 - 1600], ["inner", 1, 1600], ["'=empty", 0, 40 * 140]]
    bench.do(bench.files.save_as, tmp_path / "s.asplund")
    regions = bench.study.image.regions
    bench.close()
    (later := new_bench()).viewer.add_image(IMAGE, name="IMAGE")
    later.files.open(tmp_path / "s.asplund")
    later.settle()
    assert [image.regions for image in later.study.contents.images.values()] == [regions]


def test_a_time_lapse_has_a_curve_that_follows_the_slider(bench, tmp_path):
    stack = np.stack([IMAGE] * 4)
    stack[1, :, 105:], stack[2] = IMAGE[160, 160], IMAGE[160, 160]
    bench.viewer.add_image(stack, axis_labels=("t", "y", "x"))
    bench.draw((0, *CENTRES[0]), 13)
    bench.run()
    tab = bench.widget.check.frames
    bench.do(tab.refresh)
    assert tab.curve.lines[0][0].tolist() == [3, 2, 0, 3]
    bench.viewer.dims.set_point(0, 3)
    assert tab.curve.marked == 3
    tab.curve.picked.emit(1)
    assert bench.viewer.dims.point[0] == 1
    bench.study.choose(report=True)
    bench.export(tmp_path / "m.csv")
    assert pd.read_csv(tmp_path / "m_frames.csv")[["t", "count"]].to_numpy().tolist() == [
        [0, 3],
        [1, 2],
        [2, 0],
        [3, 3],
    ]
    assert "<svg" in (tmp_path / "m_report.html").read_text("utf-8").partition("By frame")[2]


def test_outlines_follow_where_the_user_keeps_painting_the_edge(bench):
    bench.viewer.add_image(discs([(60, 90, 150)] * 6, (210, 200, 205), noise=2)[0])
    bench.draw(CENTRES[0], 13)
    bench.run()
    bench.do(bench.session.measure)
    layer = bench.viewer.layers["Asplund objects"]
    for label, place in enumerate(bench.count.places[:3], 1):
        layer.data_setitem(
            np.nonzero(np.hypot(*(np.indices((170, 170)) - place[:, None, None])) <= 10), label
        )
        bench.wait()
    bench.do(bench.session.measure)
    np.testing.assert_allclose(bench.session.measuring.table["diameter"], 20, atol=0.6)


def test_a_long_region_over_a_larger_one_wins_and_a_hidden_one_keeps_its_row(bench, tmp_path, monkeypatch):
    image, centres = discs([(60, 90, 150)] * 3, (210, 200, 205), noise=1)
    bench.viewer.add_image(image)
    bench.draw(centres[0], 13)
    bench.run()
    middle, box = centres[1], np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
    band = middle + np.array([(-40, -43), (-43, -40), (40, 43), (43, 40)])
    corners, names = [band, middle + 20 * box, middle + 20 * box], ["band", "hidden", "square"]
    shapes = bench.viewer.add_shapes(corners, shape_type="polygon", features={"name": names})
    tab = bench.widget.check.regions
    bench.do(tab.choices.take, shapes, False)
    monkeypatch.setattr("napari_asplund.plugin.find.panel.breakdown_tabs.confirm", lambda *_: False)
    bench.press(tab.remove)
    bench.export(tmp_path / "m.csv")
    rows = pd.read_csv(tmp_path / "m_regions.csv")[["region", "count"]].to_numpy().tolist()
    assert rows == [["band", 1], ["hidden", 0], ["square", 0]]
