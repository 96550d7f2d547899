"""The study in the window: one path with the command, a list of images, and work that is never lost."""

import shutil
import sqlite3
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import cut, discs, positions, same_places
from napari.layers._source import layer_source
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QLabel, QScrollArea
from skimage.io import imread

from napari_asplund import Probe, save_probe
from napari_asplund.cli import main
from napari_asplund.core.search import Search
from napari_asplund.io import numbered_colour
from napari_asplund.plugin.find.following import FindFollower
from napari_asplund.plugin.samples import PLUGIN
from napari_asplund.study.document import learning
from napari_asplund.study.store.database import Database

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BLUE, BROWN = CENTRES[::2], CENTRES[1::2]
EMPTY = (140, 60)


def open_file(bench, path, **options):
    """As napari's own reader does."""
    with layer_source(path=str(path)):
        layer = bench.viewer.add_image(
            tifffile.imread(path) if path.suffix == ".tif" else imread(path), name=path.stem, **options
        )
    bench.wait()
    return layer


def close(bench):
    FindFollower.of(bench.viewer).close()


def listed(bench):
    bench.wait()
    return bench.widget.check.images.table.shown[["image", "count", "state"]].fillna(-1).to_numpy().tolist()


def balls():
    z, y, x = np.indices((16, 60, 120))
    cells = sum(
        np.exp(-((2.5 * (z - a)) ** 2 + (y - b) ** 2 + (x - c) ** 2) / 32)
        for a, b, c in [(4, 30, 25), (11, 28, 60), (8, 20, 95)]
    )
    return np.random.default_rng(0).poisson(100 + 900 * cells).astype("u2")


PLANES = IMAGE.transpose(2, 0, 1)
MICRONS = {"PhysicalSizeX": 0.3, "PhysicalSizeY": 0.3}
# The pixels, how they are saved, where the example is, and how the layer is added and searched.
FILES = {
    "colour": (IMAGE, {}, BLUE[0], {}, {}),
    "grey saved as colour": (IMAGE[..., [0, 0, 0]], {}, BLUE[0], {}, {}),
    "channels": (
        PLANES[:2],
        {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}, **MICRONS},
        (0, *BLUE[0]),
        {},
        {},
    ),
    "time-lapse": (
        np.stack([PLANES, PLANES[..., ::-1]]),
        {"axes": "TCYX", **MICRONS},
        (0, 0, *BLUE[0]),
        {},
        {},
    ),
    "volume, Z in nm": (
        balls(),
        {"axes": "ZYX", "PhysicalSizeZ": 700, "PhysicalSizeZUnit": "nm", **MICRONS},
        (4, 30, 25),
        {},
        {},
    ),
    "volume, scaled by its reader": (
        balls(),
        {"axes": "ZYX", "PhysicalSizeZ": 700, "PhysicalSizeZUnit": "nm", **MICRONS},
        (4, 30, 25),
        {"scale": (700, 0.3, 0.3), "units": ("nm", "um", "um")},
        {},
    ),
    "volume, no Z step": (balls(), {"axes": "ZYX", **MICRONS}, (4, 30, 25), {}, {"planes": "The volume"}),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_layer_a_file_of_the_study_and_the_command_give_the_same_tables_to_the_bit(bench, tmp_path, kind):
    pixels, metadata, centre, frame, layout = FILES[kind]
    path = tmp_path / ("a.ome.tif" if metadata else "a.png")
    if metadata:
        tifffile.imwrite(path, pixels, photometric="minisblack", metadata=metadata)
    else:
        Image.fromarray(pixels).save(path)
    open_file(bench, path, **frame)
    bench.image.lay_out(**layout)
    bench.draw(centre, 9 if "volume" in kind else 13, **frame)
    assert len(bench.run()) >= 3
    bench.study.choose(measure=True, report=True, paints=(numbered_colour(0),))
    assert ("volume" in bench.export(tmp_path / "layer.csv")) == ("volume" in kind)
    probe = str(tmp_path / "layer_used.probe.tif")
    assert (
        main(
            [
                "match",
                str(path),
                "--probe",
                probe,
                "--output",
                str(tmp_path / "command.csv"),
                "--measure",
                "--report",
            ]
        )
        == 0
    )

    bench.do(bench.files.new)
    bench.do(bench.viewer.layers.clear)
    bench.do(bench.session.load_probe, Path(probe))
    bench.study.choose(measure=True, report=True, paints=(numbered_colour(0),))
    bench.do(bench.images.add, [path])
    bench.export(tmp_path / "file.csv")
    bench.run()
    bench.export(tmp_path / "opened.csv")
    for way in ("layer", "file", "opened"):
        for ending in (".csv", "_counts.csv", "_report.html"):
            own, commands = ((tmp_path / f"{name}{ending}").read_bytes() for name in (way, "command"))
            assert own.replace(f"{way}.csv".encode(), b"command.csv") == commands


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for objects in (2, 3, 5):
        Image.fromarray(discs([(60, 90, 150)] * objects, (210, 200, 205), noise=2)[0]).save(
            tmp_path / "in" / f"{objects}.png"
        )
    return tmp_path / "in"


@pytest.fixture
def counted(bench, folder):
    open_file(bench, folder / "3.png")
    bench.draw(CENTRES[0], 13)
    bench.run()
    bench.do(bench.images.add, [folder])
    return bench


@pytest.mark.binding
def test_a_folder_is_stepped_through_corrected_counted_again_and_exported(counted, folder):
    bench, step = counted, counted.widget.study
    assert listed(bench) == [["2.png", 2, ""], ["3.png", 3, ""], ["5.png", 5, ""]]
    bench.correct(reject=[CENTRES[1]])
    bench.press(step.next)
    assert same_places(bench.points.data, CENTRES[:5])
    bench.correct(add=[EMPTY])
    bench.do(setattr, step.checked, "value", True)
    for _ in range(2):
        bench.press(step.previous)
    assert [layer.name for layer in bench.widget.find.image.choices] == ["3", "2.png"]
    assert [layer.name for layer in bench.widget.find.image.choices if layer.visible] == ["2.png"]

    bench.study.set(keep=0.8)
    assert listed(bench) == [
        ["2.png", 2, "out of date"],
        ["3.png", 2, "corrected, out of date"],
        ["5.png", 6, "final"],
    ]
    assert step.total.text() == "3 images, 10 objects (unchecked); 1 final; 2 out of date"
    bench.press(step.count_rest)
    bench.do(bench.images.add, [folder])
    assert listed(bench) == [["2.png", 2, ""], ["3.png", 2, "corrected"], ["5.png", 6, "final"]]
    assert bench.widget.check.stale.isHidden()
    table = bench.export(folder.parent / "m.csv")
    assert table.groupby("file").size().to_dict() == {"2.png": 2, "3.png": 2, "5.png": 6}
    assert table.query("origin == 'added'")[["y", "x"]].to_numpy().tolist() == [list(EMPTY)]


def test_a_folder_can_come_before_the_examples_and_a_bad_file_has_its_own_row(bench, folder, monkeypatch):
    (folder / "broken.png").write_bytes(b"no picture")
    bench.do(bench.images.add, [folder])
    assert bench.image.layer.name == "2.png"
    bench.draw(CENTRES[0], 13)
    assert "1 could not be counted" in bench.refused(bench.images.count_the_rest)
    assert listed(bench) == [
        ["2.png", 2, ""],
        ["3.png", 3, ""],
        ["5.png", 5, ""],
        ["broken.png", -1, "failed"],
    ]
    assert bench.refused(bench.widget.check.images.table.choose_line, 3).startswith("broken.png: ")
    monkeypatch.setattr("napari_asplund.plugin.find.panel.images_tab.confirm", lambda *_: True)
    bench.qtbot.keyClick(bench.widget.check.images.table, Qt.Key.Key_Delete)
    assert len(listed(bench)) == 3


def test_a_threshold_for_all_reaches_the_images_that_are_not_open(counted):
    counted.do(counted.study.set_threshold, 0, everywhere=True)
    assert [row[1] for row in listed(counted)] == [1, 1, 1]


@pytest.mark.binding
def test_unnamed_work_is_offered_at_the_next_start_and_opens_with_no_search(counted, new_bench, monkeypatch):
    counted.correct(add=[EMPTY], reject=[CENTRES[1]])
    counted.study.store.flush()
    meanwhile = new_bench()
    meanwhile.wait()
    assert meanwhile.files.earlier == []
    assert "open in another napari" in meanwhile.refused(meanwhile.files.open, counted.study.store.path)
    close(counted)

    monkeypatch.setattr(Search, "run", None)
    later = new_bench()
    offer = later.widget.offer
    later.wait()
    assert (offer.isHidden(), offer.work.current_choice.partition(": ")[2]) == (
        False,
        "3 images, 2 corrections",
    )
    later.press(offer.open)
    assert (offer.isHidden(), later.image.layer.name, later.widget.find.kinds.rows[0].examples.count()) == (
        True,
        "3.png",
        1,
    )
    assert same_places(later.points.data, [CENTRES[0], CENTRES[2], EMPTY], within=0)
    assert (later.widget.check.stale.isHidden(), later.points.features["score"].isna().any()) == (True, False)


def test_naming_a_study_moves_it_and_an_image_with_no_file_is_known_by_its_pixels(
    bench, new_bench, tmp_path, data_folder
):
    bench.viewer.add_image(IMAGE, name="computed", scale=(2, 2))
    bench.draw(BLUE[0] * 2, 26)
    bench.run()
    bench.do(bench.files.save_as, tmp_path / "s.asplund")
    bench.correct(reject=[BLUE[1]])
    assert (list(data_folder.glob("unnamed/*")), bench.widget.study.saved.text()) == (
        [],
        "saved in s.asplund",
    )
    close(bench)
    later = new_bench()
    later.wait()
    assert "has no file" in later.refused(later.files.open, later.files.earlier[0].path)
    assert len(later.export(tmp_path / "m.csv")) == 2
    later.do(later.viewer.add_image, IMAGE[::-1])
    assert later.count is None
    later.do(later.viewer.add_image, IMAGE.copy())
    assert same_places(later.points.data, BLUE[::2], within=0)
    later.run()
    assert later.count.table()["world-0"].tolist() == [2 * y for y, _ in BLUE[::2]]
    assert len(listed(later)) == 1


def test_the_commands_study_is_dropped_on_napari_and_exports_the_commands_tables(window, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    save_probe(Probe(cut(IMAGE, BLUE[0], 13), channel_axis=-1), "p.probe.tif")
    assert (
        main(["match", "in", "--probe", "p.probe.tif", "--study", "s.asplund", "--keep", "0.8", "--measure"])
        == 0
    )
    monkeypatch.setattr(Search, "run", None)
    window.do(window.viewer.open, "s.asplund", plugin=PLUGIN)
    assert listed(window) == [["2.png", 2, ""], ["3.png", 3, ""], ["5.png", 5, ""]]
    assert same_places(window.points.data, CENTRES[:2])
    window.export(Path("w.csv"))
    for ending in (".csv", "_counts.csv"):
        assert Path(f"w{ending}").read_bytes() == Path(f"s{ending}").read_bytes()

    window.viewer.window.resize(1366, 700)
    window.qtbot.wait(100)
    area = window.widget.native.findChild(QScrollArea)
    assert area.widget().minimumSizeHint().width() <= area.viewport().width()
    texts = [
        each
        for kind in (QAbstractButton, QLabel)
        for each in window.widget.native.findChildren(kind)
        if each.isVisible()
    ]
    cut_off = [
        w.text()
        for w in texts
        if not getattr(w, "wordWrap", bool)() and w.fontMetrics().horizontalAdvance(w.text()) > w.width()
    ]
    assert cut_off == []


def test_moved_and_changed_images_are_named_and_located(counted, new_bench, folder):
    counted.correct(reject=[CENTRES[1]])
    counted.do(counted.files.save_as, folder.parent / "s.asplund")
    close(counted)
    moved = Path(shutil.move(folder, folder.parent / "moved"))
    Image.fromarray(IMAGE).save(moved / "5.png")
    later = new_bench()
    assert "Missing: 2.png, 3.png, 5.png" in later.refused(later.files.open, folder.parent / "s.asplund")
    assert listed(later)[1] == ["3.png", 2, "corrected, missing"]
    assert "Changed since they were counted: 5.png" in later.refused(later.images.locate, 1, moved / "3.png")
    assert listed(later) == [["2.png", 2, ""], ["3.png", 2, "corrected"], ["5.png", 5, "changed"]]
    assert same_places(later.points.data, CENTRES[[0, 2]])
    later.do(later.images.count_the_rest)
    assert listed(later)[2] == ["5.png", 3, ""]


def test_a_file_that_is_opened_by_hand_shows_its_count_and_is_not_added_twice(counted, folder):
    counted.do(counted.widget.check.images.table.choose_line, 2)
    counted.correct(reject=[CENTRES[1]])
    open_file(counted, folder / "5.png")
    assert len(counted.points.data) == len(counted.run()) == 4
    assert len(listed(counted)) == 3


def test_a_disk_that_refuses_is_shown_and_the_edits_outlive_the_window(
    counted, new_bench, folder, monkeypatch
):
    def full(database, *arguments):
        if database.path.name == "s.asplund":
            raise sqlite3.OperationalError("database or disk is full")
        write(database, *arguments)

    counted.do(counted.files.save_as, folder.parent / "s.asplund")
    write, step = Database.write, counted.widget.study
    monkeypatch.setattr(Database, "write", full)
    counted.correct(reject=[CENTRES[1]])
    counted.qtbot.waitUntil(lambda: step.saved.text() == "NOT SAVED")
    assert "disk is full" in step.unsaved.text()
    assert "could not be saved" in counted.refused(counted.files.new)
    close(counted)
    later = new_bench()
    later.wait()
    later.do(later.files.open, later.files.earlier[0].path)
    assert listed(later)[1] == ["3.png", 2, "corrected"]


def test_an_edit_does_not_wait_for_the_disk(counted, monkeypatch):
    go, write = threading.Event(), Database.write
    counted.study.store.flush()
    monkeypatch.setattr(Database, "write", lambda *arguments: go.wait(60) and write(*arguments))
    for centre in CENTRES[:2]:
        counted.correct(reject=[centre])
    assert (len(counted.points.data), counted.study.store.is_saved) == (1, False)
    go.set()
    counted.qtbot.waitUntil(lambda: counted.study.store.is_saved)


def test_an_export_is_of_the_study_as_it_was_whatever_image_is_chosen_meanwhile(counted, folder):
    counted.do(counted.session.measure)
    counted.files.export(folder.parent / "m.csv")
    counted.press(counted.widget.study.next)
    table = pd.read_csv(folder.parent / "m.csv")
    assert (len(table), table["area"].notna().all()) == (10, True)


@pytest.mark.parametrize("action", ["cancel", "forget"])
def test_the_last_action_wins_over_learn_and_leaves_no_trace_of_it(counted, monkeypatch, action):
    def held(*arguments, **options):
        reached.set()
        assert go.wait(60)
        return learn(*arguments, **options | {"progress": None})

    reached, go, learn = threading.Event(), threading.Event(), learning.learn
    monkeypatch.setattr(learning, "learn", held)
    counted.do(counted.session.correcting.ask_for_area)
    counted.do(counted.viewer.layers["Area"].add_rectangles, [[(5, 5), (110, 160)]])
    counted.session.learn()
    counted.qtbot.waitUntil(reached.is_set, timeout=60_000)
    getattr(counted.session, action)()
    go.set()
    counted.session.scheduler.join()
    counted.qtbot.wait(20)
    counted.wait()
    corrections = counted.count.corrections
    assert (counted.study.probe.taught, corrections.marks) == (None, ())
    assert [area.learnt for area in corrections.areas] == [False] * (action == "cancel")


def test_other_examples_set_corrections_aside_and_a_nudged_one_does_not(bench):
    bench.viewer.add_image(IMAGE)
    shapes = bench.draw(BLUE[0], 13)
    bench.run()
    bench.correct(add=[EMPTY])
    shapes.data = [shapes.data[0] + 1]
    assert same_places(bench.run(), [*BLUE + 1, EMPTY], within=0)
    shapes.data = [shapes.data[0] - 1 + BROWN[0] - BLUE[0]]
    assert same_places(bench.run(), BROWN, within=0)
    button = bench.widget.check.bring_back
    assert ("set aside" in bench.status.text, button.text) == (True, "Bring back 1 correction set aside")
    bench.press(button)
    assert same_places(bench.points.data, [*BROWN, EMPTY], within=0)


def test_each_stroke_is_saved_and_stays_through_a_new_search_and_a_new_window(counted, new_bench, folder):
    counted.do(counted.session.measure)
    labels = counted.viewer.layers["Asplund objects"]
    labels.brush_size = 1
    for x in range(20, 25):
        counted.do(labels.paint, (140, x), 99)
    counted.do(labels.paint, (100, 100), int(labels.data[*CENTRES[1]]))
    assert (len(counted.count), labels.data[140, 22]) == (4, 99)
    counted.study.set(keep=0.8)
    counted.do(counted.images.count_the_rest)
    counted.do(counted.files.save_as, folder.parent / "s.asplund")
    close(counted)
    later = new_bench()
    later.do(later.files.open, folder.parent / "s.asplund")
    painted = later.export(folder.parent / "m.csv").query("boundary == 'painted'")
    assert positions(painted).tolist() == [CENTRES[1].tolist(), [140, 20]]
    assert painted["area"].tolist() == [pytest.approx(np.pi * 64 + 1, rel=0.08), 5]


def test_a_part_that_was_searched_is_searched_again_after_reopening(bench, new_bench, tmp_path):
    tifffile.imwrite(tmp_path / "t.tif", np.stack([IMAGE[..., 0]] * 3), imagej=True, metadata={"axes": "TYX"})
    open_file(bench, tmp_path / "t.tif")
    bench.draw((1, *BLUE[0]), 13)
    bench.image.lay_out(planes="This plane")
    bench.image.search_within(bench.viewer.add_labels(np.pad(np.ones((60, 170), int), [(0, 110), (0, 0)])))
    expected = bench.run().tolist()
    assert {(t, y < 60) for t, y, _ in expected} == {(1, True)}
    bench.do(bench.files.save_as, tmp_path / "s.asplund")
    close(bench)
    later = new_bench()
    later.do(later.files.open, tmp_path / "s.asplund")
    assert later.widget.check.stale.isHidden()
    assert later.run().tolist() == expected


@pytest.mark.binding
def test_the_canvas_survives_stepping_on_after_a_run(window, folder):
    window.do(window.images.add, [folder])
    window.draw(CENTRES[0], 13)
    for objects in (2, 3, 5):
        assert len(window.run()) == objects
        window.qtbot.wait(100)
        window.press(window.widget.study.next)
        window.qtbot.wait(100)
        assert window.viewer.screenshot()[..., :3].max() > 190
