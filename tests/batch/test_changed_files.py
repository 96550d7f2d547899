"""Files are renamed, copied and overwritten between runs. No total is wrong, and no manual work is lost."""

import errno
import shutil
import stat
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from desk import Desk, quietly
from drawings import cut, discs, field_of_discs
from PIL import Image

from napari_asplund.cli import main
from napari_asplund.images import NamedRegions
from napari_asplund.study import Store, StudySurvey, earlier_work, new_plan, new_unnamed_path
from napari_asplund.study.store.database import Database

IMAGE, CENTRES = discs([(60, 90, 150)] * 6, (210, 200, 205), noise=1)
EMPTY = (140, 60)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Six discs in a.png, and three in b.png."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Image.fromarray(cut(IMAGE, CENTRES[0], 14)).save("crop.png")
    Image.fromarray(IMAGE).save("in/a.png")
    Image.fromarray(IMAGE[:56]).save("in/b.png")


def match(images="in", *more, to="out"):
    return main(["match", images, "--probe", "crop.png", "--output", f"{to}/m.csv", *more])


def counts(folder="out"):
    return pd.read_csv(f"{folder}/m_counts.csv").set_index("file")["count"].to_dict()


def in_study(act, path="s.asplund"):
    desk = Desk(Store.open(Path(path)))
    try:
        return act(desk)
    finally:
        desk.study.store.close()


def correct(desk):
    desk.turn_to("a.png")
    desk.correct(add=[EMPTY])


def check_a_spot(desk):
    desk.study.set_spot_plan(plan := new_plan(desk.study.contents, quietly))
    area = StudySurvey(desk.study.contents, {}, quietly).upcoming()[0]
    desk.study.set_spot_plan(replace(plan, areas=(area.checked(np.empty((0, 2), int), []),)))


def set_regions(desk):
    labels = np.ones(IMAGE.shape[:2], int)
    desk.study.set_regions({desk.number("a.png"): NamedRegions.of_labels(labels, labels.shape)})


@pytest.mark.parametrize(
    ("change", "images", "expected", "gone"),
    [
        (lambda: Path("in/a.png").rename("in/z.png"), "in", {"b.png": 3, "z.png": 6}, "a.png"),
        (lambda: Path("in/a.png").unlink(), "in", {"b.png": 3}, "a.png"),
        (lambda: shutil.copytree("in", "copy"), "copy", {"a.png": 6, "b.png": 3}, None),
        (lambda: Path("in").rename("new"), "new", {"a.png": 6, "b.png": 3}, None),
        (lambda: shutil.copy("in/a.png", "in/b.png"), "in", {"a.png": 6, "b.png": 6}, None),
    ],
)
def test_a_resumed_run_has_the_tables_of_one_whole_run(change, images, expected, gone, capsys):
    assert match("in", "--labels", "out/labels") == 0
    change()
    assert match(images, "--resume", "--labels", "out/labels") == match(images, to="whole") == 0
    assert counts() == expected
    for name in ("m.csv", "m_counts.csv"):
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()
    assert gone is None or f"no longer there: {gone}" in capsys.readouterr().err
    assert len(list(Path("out/labels").iterdir())) == len(expected)


def test_another_days_folder_with_the_same_names_is_added_and_replaces_nothing():
    match()
    Path("day 2").mkdir()
    Image.fromarray(IMAGE[::-1]).save("day 2/a.png")
    assert match("day 2", "--resume") == 0
    assert sorted(counts().values()) == [3, 6, 6]


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_study_follows_its_folder_with_its_corrections(move):
    match("in", "--study", "s.asplund")
    in_study(correct)
    move("in", "new")
    assert match("new", "--study", "s.asplund", "--resume") == 0
    assert in_study(Desk.totals) == [7, 3]
    assert in_study(lambda desk: desk.image("a.png").source.path.parent.name) == "new"


def test_corrections_are_set_aside_when_their_file_holds_another_field():
    match("in", "--study", "s.asplund")
    in_study(correct)
    other = np.roll(IMAGE, (22, 25), (0, 1))
    Image.fromarray(other).save("in/a.png")
    assert match("in", "--study", "s.asplund", "--resume") == 0
    assert in_study(Desk.totals) == [6, 3]
    assert in_study(lambda desk: desk.image("a.png").set_aside[0].marks[0].place) == EMPTY


@pytest.mark.parametrize("work", [correct, check_a_spot, set_regions])
def test_no_kind_of_manual_work_is_overwritten_or_cleared_away(work, capsys):
    Image.fromarray(field_of_discs(0, 0.1)[0]).save("in/c.png")
    match("in", "--study", "s.asplund")
    shutil.copy("s.asplund", "trial.asplund")
    in_study(work)
    before = Path("s.asplund").read_bytes()
    assert match("in", "--study", "s.asplund", "--overwrite") == 2
    assert "would be lost" in capsys.readouterr().err
    assert Path("s.asplund").read_bytes() == before
    assert match("in", "--study", "trial.asplund", "--overwrite") == 0

    kept = shutil.copy("s.asplund", new_unnamed_path())
    for _ in range(12):
        shutil.copy("trial.asplund", new_unnamed_path())
    assert len(listed := earlier_work()) == 11
    assert listed[0].path == kept.resolve()


def test_no_result_of_an_export_stays_beside_a_new_run():
    def export(desk):
        check_a_spot(desk)
        desk.study.choose(report=True, rois=True)
        desk.export(Path("out/m.csv").absolute())

    match("in", "--study", "s.asplund", to="first")
    in_study(export)
    Path("out/m_rois/mine.txt").touch()
    assert {"m_totals.csv", "m_areas.csv", "m_report.html", "a.rois.zip"} < {
        p.name for p in Path("out").rglob("*")
    }
    assert match("in", "--overwrite") == 0
    left = {path.name for path in Path("out").rglob("*.*")}
    assert left == {"m.csv", "m_counts.csv", "m_settings.json", "mine.txt"}


@pytest.mark.parametrize("writes", range(3))
def test_a_run_resumes_after_the_disk_filled_during_the_studys_first_writes(monkeypatch, writes):
    def write(*arguments, **options):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments, **options)

    real, left = Database.write, iter(range(writes))
    with monkeypatch.context() as patch:
        patch.setattr(Database, "write", write)
        assert match("in", "--study", "s.asplund") in (1, 2)
    assert match("in", "--study", "s.asplund", "--resume") == 0
    assert (counts(), in_study(Desk.totals)) == ({"a.png": 6, "b.png": 3}, [6, 3])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
def test_any_account_can_open_the_lock_and_so_learn_that_it_is_taken():
    match("in", "--study", "s.asplund")
    assert in_study(lambda _: stat.S_IMODE(Path(".s.asplund.lock").stat().st_mode)) == 0o666


def test_a_control_that_two_days_share_costs_the_first_day_nothing():
    Image.fromarray(IMAGE[:110]).save("in/c.png")
    match("in", "--rois", "out")
    Path("day 2").mkdir()
    shutil.copy("in/b.png", "day 2/b.png")
    assert match("day 2", "--resume", "--rois", "out") == 0
    assert (sorted(counts().values()), Path("out/a.rois.zip").exists()) == ([3, 3, 6, 6], True)


def test_renumbered_files_keep_their_own_corrections():
    match("in", "--study", "s.asplund")
    in_study(correct)
    Path("in/b.png").rename("in/c.png")
    Path("in/a.png").rename("in/b.png")
    Image.fromarray(IMAGE[:110]).save("in/a.png")
    assert match("in", "--study", "s.asplund", "--resume") == 0
    assert in_study(Desk.totals) == [6, 7, 3]
    Path("in/b.png").replace("in/c.png")
    assert match("in", "--study", "s.asplund", "--resume") == 0
    assert in_study(Desk.totals) == [6, 7]


def test_resuming_removes_only_its_own_stale_results_and_says_so(capsys):
    match("in", "--report")
    Path("out/m_areas.csv").write_text("mine")
    shutil.copy("in/a.png", "in/c.png")
    assert match("in", "--resume") == 0
    assert "out of date: m_report.html" in capsys.readouterr().err
    assert (Path("out/m_areas.csv").read_text(), Path("out/m_report.html").exists()) == ("mine", False)


def test_regions_are_of_every_image_in_the_tables_and_follow_their_files():
    def by_region():
        return pd.read_csv("out/m_regions.csv")[["file", "region", "count"]].to_numpy().tolist()

    Path("masks").mkdir()
    for name, rows in (("a", len(IMAGE)), ("b", 56)):
        Image.fromarray(np.ones((rows, IMAGE.shape[1]), "u1")).save(f"masks/{name}.png")
    match("in/a.png", "--regions", "masks")
    match("in/b.png", "--regions", "masks", "--resume")
    assert by_region() == [["a.png", 1, 6], ["b.png", 1, 3]]
    Image.fromarray(np.full((56, IMAGE.shape[1]), 2, "u1")).save("masks/b.png")
    match("in", "--regions", "masks", "--resume")
    assert by_region() == [["a.png", 1, 6], ["b.png", 2, 3]]
    assert pd.read_csv("out/m.csv")["region"].tolist() == [1] * 6 + [2] * 3


def test_an_export_is_neither_resumed_nor_robbed_of_a_missing_images_outlines():
    def export(desk):
        desk.study.choose(rois=True)
        desk.export(Path("out/m.csv").absolute())

    match("in", "--study", "s.asplund")
    in_study(correct)
    in_study(export)
    assert match("in", "--study", "s.asplund", "--resume") == 2
    Path("in/b.png").unlink()
    with pytest.raises(ValueError, match="is missing"):
        in_study(export)
    assert (counts()["a.png"], Path("out/m_rois/b.rois.zip").exists()) == (7, True)
