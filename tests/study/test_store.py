"""A study's file: it keeps everything, survives, moves, and refuses what it cannot trust."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from desk import Desk, quietly
from drawings import discs, same_places
from PIL import Image

from napari_asplund.core.arrays import Refusal
from napari_asplund.images import Bitmap
from napari_asplund.study import (
    Finding,
    Problem,
    Store,
    StudyInUse,
    check_files,
    earlier_work,
    new_unnamed_path,
    remember,
    repainted,
)

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
BLUE, BROWN = CENTRES[::2], CENTRES[1::2]
EMPTY = (140, 60)
FIXTURES = Path(__file__).parent / "fixtures"


def write_images(folder):
    folder.mkdir(parents=True)
    for shift, name in enumerate(["a.png", "b é.png", "c.png"]):
        Image.fromarray(np.roll(IMAGE, shift, 0)).save(folder / name)


def work_on(folder):
    """A study with something of everything."""
    write_images(folder / "images")
    desk = Desk(Store(folder / "s.asplund"))
    desk.add(folder / "images")
    desk.draw(BLUE[0], label="blue")
    desk.draw(BROWN[0], label="brown")
    desk.count_the_rest()
    desk.correct(add=[EMPTY], reject=[BLUE[1]], kind="brown")
    desk.mark_area((0, 0), (56, 170))
    desk.learn()
    desk.count_the_rest()
    desk.study.correct(
        repainted(desk.count, {tuple(BLUE[2].tolist()): Bitmap.of(np.ones((9, 9), bool), BLUE[2] - 4)}),
        "painting",
    )
    desk.turn_to("b é.png")
    desk.study.set_threshold(0.01, everywhere=False)
    desk.turn_to("c.png")
    desk.study.set_checked(True)
    desk.study.choose(measure=True)
    return desk


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    desk = work_on(folder)
    desk.export(folder / "before.csv")
    desk.study.store.close()
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "copy"))


@pytest.fixture
def reopen():
    def opened(path):
        desks.append(desk := Desk(Store.open(path)))
        for findings in check_files(desk.study.contents, quietly):
            desk.study.take_findings(findings)
        return desk

    desks = []
    yield opened
    for desk in desks:
        desk.study.store.abandon()


def tables(path):
    return [path.with_name(f"{path.stem}{end}.csv").read_bytes() for end in ("", "_counts")]


def test_a_study_that_was_moved_with_its_images_opens_whole_with_no_search(folder, reopen, monkeypatch):
    monkeypatch.setattr("napari_asplund.core.search.Search.run", None)
    desk = reopen(folder / "s.asplund")
    contents = desk.study.contents
    assert {image.source.path.parent for image in contents.images.values()} == {folder / "images"}
    assert (contents.due(), contents.problems, contents.images[contents.last_seen].name) == ([], {}, "c.png")
    desk.export(folder / "after.csv")
    assert tables(folder / "after.csv") == tables(folder / "before.csv")


def test_the_frozen_file_of_version_1_opens_whole(tmp_path, reopen):
    write_images(tmp_path / "images")
    desk = reopen(Path(shutil.copy(FIXTURES / "version-1.asplund", tmp_path)))
    contents = desk.study.contents
    assert [(i.name, i.checked, i.cutoff and i.cutoff.threshold) for i in contents.in_order()] == [
        ("a.png", False, None),
        ("b é.png", False, 0.01),
        ("c.png", True, None),
    ]
    assert (contents.problems, contents.due(), contents.probe.kinds, contents.probe.estimate.marks) == (
        {},
        [],
        ["blue", "brown"],
        2,
    )
    np.testing.assert_array_equal(contents.probe.build().examples[0], IMAGE[17:44, 17:44])
    desk.export(tmp_path / "m.csv")
    table = pd.read_csv(tmp_path / "m.csv").query("file == 'a.png'")
    assert same_places(table.query("label == 'brown'"), [*BROWN, EMPTY])
    assert same_places(table.query("label == 'blue'"), BLUE[::2])
    assert table.query("boundary == 'painted'")["area"].tolist() == [81]
    assert [(area.start, area.stop) for area in desk.image("a.png").corrections.areas] == [
        ((0, 0), (56, 170))
    ]


def test_a_study_that_was_moved_alone_still_finds_its_images(folder, original, reopen):
    shutil.rmtree(folder / "images")
    contents = reopen(folder / "s.asplund").study.contents
    assert (contents.problems, contents.in_order()[0].source.path) == ({}, original / "images" / "a.png")


def test_missing_and_changed_images_are_named_found_again_and_keep_their_corrections(folder, reopen):
    desk = reopen(folder / "s.asplund")
    desk.study.store.save_as(folder / "here.asplund")
    desk.study.store.close()
    (folder / "images").rename(folder / "elsewhere")
    desk = reopen(folder / "here.asplund")
    assert list(desk.study.contents.problems.values()) == [Problem.MISSING] * 3
    rows = desk.export(folder / "missing.csv").rows
    assert [(row.count, "missing" in row.error) for row in rows] == [
        (count, True) for count in pd.read_csv(folder / "before_counts.csv")["count"]
    ]

    Image.fromarray(IMAGE // 2 * 2).save(folder / "elsewhere" / "a.png")
    Image.open(folder / "elsewhere" / "c.png").save(folder / "elsewhere" / "c.png", compress_level=1)
    desk.study.relink(desk.number("c.png"), folder / "elsewhere" / "c.png")
    for findings in check_files(desk.study.contents, quietly):
        desk.study.take_findings(findings)
    assert desk.study.contents.problems == {desk.number("a.png"): Problem.CHANGED}
    desk.count_the_rest()
    desk.turn_to("a.png")
    assert same_places(desk.count.places, [*BROWN, EMPTY, *BLUE[::2]], within=2)
    assert desk.study.contents.problems == {}


def test_adding_the_moved_folder_finds_its_images_and_adds_none(folder, reopen):
    desk = reopen(folder / "s.asplund")
    desk.study.store.save_as(folder / "here.asplund")
    desk.study.store.close()
    (folder / "images").rename(folder / "elsewhere")
    desk = reopen(folder / "here.asplund")
    desk.add(folder / "elsewhere")
    desk.export(folder / "after.csv")
    assert tables(folder / "after.csv") == tables(folder / "before.csv")


EDITOR = """
import sys
import time
from pathlib import Path
from desk import Desk
from napari_asplund.study import Store
desk = Desk(Store.open(Path(sys.argv[1])))
desk.turn_to("c.png")
for step in range(len(desk.count.marks), 10_000):
    desk.correct(add=[(110 + step // 160, 5 + step % 160)])
    if step % 3 == 0:
        desk.study.store.flush()
        print(step + 1, flush=True)
"""


def python(code, *arguments, **how):
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    }
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        env=environment,
        **how,
    )


def test_killed_at_any_moment_it_opens_with_every_finished_edit(folder, rng):
    for _ in range(3):
        with python(EDITOR, folder / "s.asplund") as editor:
            finished = [int(editor.stdout.readline()) for _ in range(rng.integers(1, 8))][-1]
            with pytest.raises(StudyInUse, match="another napari"):
                Store.open(folder / "s.asplund")
            time.sleep(rng.uniform(0, 0.03))
            editor.kill()
            finished = int([finished, *editor.stdout][-1])
        desk = Desk(Store.open(folder / "s.asplund"))
        places = [mark.place for mark in desk.image("c.png").corrections.marks]
        assert len(places) >= finished
        assert places == [(110 + step // 160, 5 + step % 160) for step in range(len(places))]
        desk.study.store.close()
    assert not list(folder.glob("*.lock"))


FULL_DISK = """
import resource, signal, sys
from pathlib import Path
from desk import Desk
from napari_asplund.study import Store
path = Path(sys.argv[1])
desk = Desk(Store.open(path))
desk.turn_to("c.png")
desk.correct(add=[(140, 20)])
desk.study.store.flush()
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size, limits[1]))
desk.correct(add=[(y, x) for y in range(110, 170, 2) for x in range(30, 160, 2)])
try:
    desk.study.store.flush()
except OSError as error:
    print(error)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
desk.study.store.save_as(path.with_name("rescued.asplund"))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on a file's size.")
def test_on_a_full_disk_it_says_so_keeps_the_finished_edits_and_can_be_saved_elsewhere(folder, reopen):
    with python(FULL_DISK, folder / "s.asplund") as editor:
        assert "s.asplund could not be saved" in editor.stdout.read()
    marks = [
        len(reopen(folder / name).image("c.png").corrections.marks)
        for name in ("s.asplund", "rescued.asplund")
    ]
    assert marks == [1, 1 + 30 * 65]


def test_a_second_opening_is_refused_until_the_first_is_closed(folder, reopen):
    first = Store.open(folder / "s.asplund")
    (folder / "s.asplund").read_bytes()
    other = Store()
    for attempt in (Store.open, other.save_as):
        with pytest.raises(StudyInUse):
            attempt(folder / "s.asplund")
    first.close()
    assert len(reopen(folder / "s.asplund").study.contents.images) == 3


def tamper(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(statement)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(b""), "no study"),
        (lambda path: path.write_text("file,count\n" * 99), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), "damaged"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"[140,60]", b"[140,61]")),
            "checksum of image/1",
        ),
        (lambda path: tamper(path, "PRAGMA user_version = 3"), "version 3.*Upgrade"),
        (lambda path: tamper(path, "DELETE FROM records WHERE name = 'study'"), "damaged"),
        (lambda path: tamper(path, "DELETE FROM parts WHERE name LIKE 'example/%'"), "damaged"),
        (
            lambda path: tamper(
                path, "CREATE TRIGGER t AFTER INSERT ON records BEGIN DELETE FROM parts; END"
            ),
            "tables",
        ),
    ],
)
def test_a_damaged_or_later_file_is_refused_and_left_alone(folder, damage, words):
    path = folder / "s.asplund"
    damage(path)
    before = {each: each.read_bytes() for each in folder.glob("*asplund*")}
    with pytest.raises(Refusal, match=words):
        Store.open(path)
    assert {each: each.read_bytes() for each in folder.glob("*asplund*")} == before


def test_damaged_matches_cost_a_search_and_no_correction(folder, reopen):
    tamper(folder / "s.asplund", "UPDATE parts SET data = x'00' WHERE name LIKE 'matches/%'")
    desk = reopen(folder / "s.asplund")
    desk.turn_to("a.png")
    assert (desk.count, [image.name for image in desk.study.contents.due()]) == (None, ["a.png"])
    desk.count_the_rest()
    assert same_places(desk.count.places, [*BROWN, EMPTY, *BLUE[::2]], within=2)


def test_closing_drops_the_matches_that_were_replaced(folder):
    desk = Desk(Store.open(folder / "s.asplund"))
    desk.turn_to("a.png")
    desk.run()
    desk.study.store.close()
    with closing(sqlite3.connect(folder / "s.asplund")) as connection:
        assert connection.execute("SELECT count(*) FROM parts WHERE name LIKE 'matches/%'").fetchall() == [
            (3,)
        ]


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a file's name is always Unicode.")
def test_a_name_that_is_not_unicode(tmp_path, reopen):
    Image.fromarray(IMAGE).save(path := tmp_path / os.fsdecode(b"caf\xe9.png"))
    desk = Desk(Store(tmp_path / "s.asplund"))
    desk.add(path)
    desk.draw(BLUE[0])
    desk.run()
    desk.study.store.close()
    contents = reopen(tmp_path / "s.asplund").study.contents
    assert (contents.in_order()[0].source.path, contents.problems) == (path, {})


def test_earlier_work_is_listed_with_corrections_first_and_only_mere_trials_are_cleared_away(
    folder, data_folder
):
    def unnamed(name, corrections):
        desk = Desk(Store(new_unnamed_path))
        desk.open(name, IMAGE)
        desk.draw(BLUE[0])
        desk.run()
        desk.correct(reject=BLUE[:corrections])
        desk.study.store.flush()
        return desk.study.store

    Desk(Store(new_unnamed_path)).study.store.close()
    assert list(data_folder.iterdir()) == []
    unnamed("precious", 2).close()
    in_use = unnamed("in use", 1)
    for _ in range(11):
        unnamed("trial", 0).close()
    remember(folder / "s.asplund")
    listed = [work.description.rpartition(": ")[2] for work in earlier_work()]
    assert (listed[0], listed[1].partition(",")[0], listed[2:]) == (
        "precious, 2 corrections",
        "s.asplund",
        ["trial"] * 10,
    )
    assert len(list((data_folder / "unnamed").glob("*.asplund"))) == 12
    in_use.close()


def test_another_days_file_of_the_same_name_and_size_is_not_taken_for_a_missing_one(tmp_path, desk):
    for shift, day in enumerate(("monday", "tuesday")):
        (tmp_path / day).mkdir()
        tifffile.imwrite(tmp_path / day / "01.tif", np.roll(IMAGE, 5 * shift, 0))
    desk.add(tmp_path / "monday")
    desk.draw(BLUE[0])
    desk.run()
    desk.correct(add=[EMPTY])
    (tmp_path / "monday").rename(tmp_path / "away")
    for findings in check_files(desk.study.contents, quietly):
        desk.study.take_findings(findings)
    desk.add(tmp_path / "tuesday")
    found = [(i.source.path.parent.name, len(i.corrections.marks)) for i in desk.study.contents.in_order()]
    assert found == [("monday", 1), ("tuesday", 0)]


def test_a_zarr_folder_whose_chunks_were_rewritten_has_changed(tmp_path, desk):
    group = zarr.open_group(tmp_path / "i.zarr", mode="w", zarr_format=2)
    pixels = group.create_array("0", shape=IMAGE.shape[:2], dtype="u1")
    pixels[:] = IMAGE[..., 0]
    axes = [{"name": name, "type": "space"} for name in "yx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]
    desk.add(tmp_path / "i.zarr")
    desk.draw(BLUE[0])
    desk.run()
    pixels[:] = IMAGE[::-1, :, 0]
    for findings in check_files(desk.study.contents, quietly):
        desk.study.take_findings(findings)
    assert desk.study.contents.problems == {1: Problem.CHANGED}


def test_the_lock_holds_after_a_dialog_for_files_has_looked_into_it(folder, reopen):
    reopen(folder / "s.asplund")
    (folder / ".s.asplund.lock").open("rb").close()
    code = "import sys, pathlib, napari_asplund.study as s; s.Store.open(pathlib.Path(sys.argv[1]))"
    other = subprocess.run([sys.executable, "-c", code, folder / "s.asplund"], capture_output=True, text=True)
    assert "is open in another napari" in other.stderr


def test_corrections_wait_while_the_file_shows_another_field(tmp_path, desk):
    def overwrite(image):
        tifffile.imwrite(tmp_path / "a.tif", image)
        desk.study.take_findings([Finding(desk.study.image, Problem.CHANGED)])
        desk.count_the_rest()
        return desk.count.added

    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    desk.add(tmp_path / "a.tif")
    desk.draw(BLUE[0])
    desk.run()
    desk.correct(add=[EMPTY])
    other = np.roll(IMAGE, (12, 12), (0, 1))
    assert [overwrite(image) for image in (other, other // 2 * 2, IMAGE)] == [0, 0, 1]


def write_stack(path, resolution=(1, 1), **metadata):
    stack = np.stack([IMAGE[..., 0]] * 2)
    tifffile.imwrite(path.with_suffix(".tif"), stack, imagej=True, resolution=resolution, metadata=metadata)


def write_zarr(path, scale, units):
    group = zarr.open_group(path.with_suffix(".zarr"), mode="w", zarr_format=2)
    group["0"] = np.stack([IMAGE[..., 0]] * 2)
    axes = [{"name": name, "type": "space", "unit": unit} for name, unit in zip("zyx", units, strict=True)]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]


@pytest.mark.parametrize(
    ("write", "steps", "units", "spacing"),
    [
        (partial(write_stack, axes="ZYX"), None, ["pixel"] * 3, [None] * 3),
        (partial(write_stack, axes="TYX", finterval=3), [3, 1, 1], ["s", "pixel", "pixel"], [None] * 3),
        (
            partial(write_stack, resolution=(2, 2), axes="TYX", unit="um"),
            [1, 0.5, 0.5],
            ["pixel", "um", "um"],
            [None, 0.5, 0.5],
        ),
        (partial(write_zarr, scale=[4, 2, 2], units=[None] * 3), [4, 2, 2], ["pixel"] * 3, [None] * 3),
        (
            partial(write_zarr, scale=[4, 2, 2], units=["mm", "cm", "cm"]),
            [4, 2, 2],
            ["mm", "cm", "cm"],
            [0.4, 2, 2],
        ),
    ],
    ids=["none", "time alone", "the plane alone", "no units", "two units"],
)
def test_a_calibration_is_stored_under_its_released_names(tmp_path, reopen, write, steps, units, spacing):
    (tmp_path / "images").mkdir()
    write(tmp_path / "images" / "a")
    desk = Desk(Store(tmp_path / "s.asplund"))
    desk.add(tmp_path / "images")
    desk.draw((0, *BLUE[0]))
    desk.count_the_rest()
    desk.study.store.close()
    with closing(sqlite3.connect(tmp_path / "s.asplund")) as database:
        [[record]] = database.execute("SELECT data FROM records WHERE name LIKE 'image/%'")
    stored = json.loads(record)["search"]["geometry"]
    assert stored["to_world"] == (steps and np.diag([*steps, 1]).tolist())
    assert (stored["units"], stored["spacing"]) == (units, pytest.approx(spacing))
    [image] = reopen(tmp_path / "s.asplund").study.contents.images.values()
    assert image.search.geometry == image.source.open("").geometry
