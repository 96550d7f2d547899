import base64
import errno
import io
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from contextlib import closing
from html import escape
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import cut, discs, positions, same_places
from microscope_files import write_lif, write_ome_set
from PIL import Image

from napari_asplund import Probe, find_matches, load_probe
from napari_asplund.batch import ResultsExistError, RunOptions, WritingError
from napari_asplund.core.arrays import SettingError
from napari_asplund.io import GrowingTable, open_image, replacing
from napari_asplund.study import MatchRun
from napari_asplund.study.runs import sources

IMAGE, CENTRES = discs([(60, 90, 150)] * 6, (210, 200, 205), noise=1)
GREY = IMAGE[..., 0]
PROBE = Probe(cut(GREY, CENTRES[0], 14))
TABLES = ("m.csv", "m_counts.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Names that a table must quote or guard, a broken file, and a calibrated stack after some planes."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for shift, name in enumerate(["=a; é.png", "b, 1.5.png", "NA.png"]):
        Image.fromarray(np.roll(GREY, shift, 1)).save(f"in/{name}")
    Path("in/c.png").write_bytes(b"\x89PNG")
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite("in/d.tif", np.stack([GREY] * 2), imagej=True, resolution=(2, 2), metadata=metadata)


@pytest.fixture
def opened(monkeypatch):
    """A list that grows with each image that is searched."""
    images, search = [], sources.count_image
    monkeypatch.setattr(
        sources, "count_image", lambda *what, **how: images.append(what) or search(*what, **how)
    )
    return images


def plan(to="out", images=("in",), probe=PROBE, overrides=None, **options):
    return MatchRun(images, probe, Path(to, "m.csv"), RunOptions(**options), overrides)


def run(*arguments, stop_after=None, **options):
    planned = plan(*arguments, **options)
    with closing(planned.steps()) as steps:
        for step in steps:
            if step.done == stop_after:
                break
    return planned


def tables(folder="out"):
    return [Path(folder, name).read_bytes() for name in TABLES]


def test_steps_give_each_row_in_order_as_it_is_saved():
    planned, rows = plan(), []
    for step in planned.steps():
        if step.row:
            rows.append((step.row.name, step.row.count))
            assert len(pd.read_csv("out/m_counts.csv")) == step.done == len(rows)
    assert rows == [("=a; é.png", 6), ("b, 1.5.png", 6), ("c.png", None), ("d.tif", 12), ("NA.png", 6)]
    assert (step.share, step.seconds_left, step.total) == (1, 0, 5)
    assert np.array_equal(load_probe("out/m_used.probe.tif").examples[0], PROBE.examples[0])


def saved(name):
    table = pd.read_csv("out/m.csv", keep_default_na=False, na_values={"axis-2": [""]})
    return table[table["file"] == name].reset_index(drop=True)


def test_an_images_rows_are_the_apis_matches():
    run()
    for name in ("NA.png", "d.tif"):
        expected = find_matches(open_image(Path("in", name)).data, PROBE)
        pd.testing.assert_frame_equal(saved(name)[expected.columns], expected, check_dtype=False)


def test_semicolons_come_with_decimal_commas_but_names_keep_their_points():
    run("a"), run("b", csv="semicolon")
    for name in TABLES:
        pd.testing.assert_frame_equal(
            pd.read_csv(f"b/{name}", sep=";", decimal=","), pd.read_csv(f"a/{name}")
        )


def test_where_axes_differ_every_row_names_its_own():
    tifffile.imwrite("in/e.tif", np.stack([GREY * 0 + 210, GREY]), imagej=True, metadata={"axes": "TYX"})
    run()
    table = pd.read_csv("out/m.csv").set_index("file")
    for name in ("'=a; é.png", "d.tif", "e.tif"):
        assert same_places(
            table.loc[name, ["y", "x"]].to_numpy()[:6]
            if name != "d.tif"
            else table.query("z == 1")[["y", "x"]].to_numpy(),
            CENTRES,
        )
    assert table.groupby("axes")[["t", "z"]].max().fillna(-1).T.to_dict("list") == {
        "TYX": [1, -1],
        "YX": [-1, -1],
        "ZYX": [-1, 1],
    }


@pytest.mark.parametrize("style", ["comma", "semicolon"])
@pytest.mark.parametrize("finished", range(1, 6))
def test_a_cancelled_run_resumes_to_the_same_tables_and_searches_nothing_twice(opened, finished, style):
    run("whole", csv=style)
    threads = set(threading.enumerate())
    run(stop_after=finished, csv=style)
    assert set(threading.enumerate()) <= threads
    opened.clear()
    resumed = run(resume=True, csv=style)
    assert tables() == tables("whole")
    assert len(opened) == [3, 2, 2, 1, 0][finished - 1]  # The third file is broken.
    assert [row.count for row in resumed.rows] == [6, 6, None, 12, 6]


def test_tables_that_were_cut_anywhere_resume_to_the_same(rng):
    run("whole")
    shutil.copytree("whole", "out")
    for _ in range(12):
        for name, content in zip(TABLES, tables("whole"), strict=True):
            Path("out", name).write_bytes(content[: rng.integers(content.index(b"\n") + 1, len(content))])
        run(resume=True)
        assert tables() == tables("whole")


def test_resume_takes_in_new_and_mended_files_after_the_study_has_moved(opened):
    Path("study").mkdir()
    Path("in").rename("study/in")
    run("study/out", ["study/in"])
    Path("study").rename("moved")
    for name in ("a new.png", "c.png"):
        Image.fromarray(GREY).save(f"moved/in/{name}")
    opened.clear()
    run("moved/out", ["moved/in"], resume=True)
    assert len(opened) == 2
    run("whole", ["moved/in"])
    assert tables("moved/out") == tables("whole")


def test_a_new_folder_with_the_same_names_is_not_taken_for_the_old():
    run()
    Path("next").mkdir()
    Image.fromarray(GREY * 0 + 210).save("next/NA.png")
    rows = run(images=["next"], resume=True, maps=Path("out/maps")).rows
    assert [(row.name, row.count) for row in rows[-2:]] == [("NA.png", 6), ("../next/NA.png", 0)]
    assert [path.as_posix() for path in Path().rglob("*.map.tif")] == ["out/maps/_/next/NA.map.tif"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"probe": Probe(cut(GREY, CENTRES[1], 14))}, "probe is not the one"),
        ({"overrides": {"overlap": 0.1}}, "overlap=0.4"),
        ({"axes": "YX"}, "axes=None"),
        ({"csv": "semicolon"}, "csv='comma'"),
    ],
)
def test_resume_refuses_another_probe_or_other_settings(change, named):
    run(stop_after=2)
    before = tables()
    with pytest.raises(SettingError, match=named):
        run(resume=True, **change)
    assert tables() == before
    assert len(run(resume=True, overrides={"threads": 1}).rows) == 5


def test_resume_leaves_alone_a_table_that_was_edited_or_is_someone_elses():
    run()
    lines = Path("out/m.csv").read_bytes().splitlines(keepends=True)
    Path("out/m.csv").write_bytes(b"".join(lines[:2] + lines[3:]))
    with pytest.raises(SettingError, match="has been changed"):
        plan(resume=True)
    Path("mine").mkdir()
    for text in ("my notes", "file,x\r\na,1\r\n"):
        Path("mine/m.csv").write_text(text)
        with pytest.raises(SettingError):
            plan("mine", resume=True)


def test_two_runs_do_not_write_into_one_table():
    with closing(plan().steps()) as first:
        next(step for step in first if step.row)
        run(resume=True)
        whole = tables()
        with pytest.raises(WritingError, match="another run"):
            list(first)
    assert tables() == whole


def test_old_results_stay_until_an_image_has_been_searched():
    run()
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(ResultsExistError, match=r"overwrite.*resume"):
        plan()
    assert not run(overwrite=True, axes="TZCYX").is_saved
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert [row.count for row in run(overwrite=True, axes="ZYX").rows] == [None, None, None, 12, None]
    assert len(pd.read_csv("out/m_counts.csv")) == 5


def test_matches_whose_count_cannot_be_saved_are_taken_back(monkeypatch):
    add = GrowingTable.add

    def full(table, columns):
        if "count" in columns and columns["file"] == ["b, 1.5.png"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        add(table, columns)

    monkeypatch.setattr(GrowingTable, "add", full)
    with pytest.raises(WritingError, match=r"m_counts\.csv.*No space"):
        run()
    assert set(pd.read_csv("out/m.csv")["file"]) == {"'=a; é.png"}


def test_a_picture_that_cannot_be_written_costs_no_matches():
    planned = plan(maps=Path("maps"), overlays=Path("overlays"))
    Path("maps").rmdir()
    list(planned.steps())
    assert [(row.count, "could not be written" in row.error) for row in planned.rows[:2]] == [(6, True)] * 2
    assert (len(pd.read_csv("out/m.csv")), len(list(Path("overlays").iterdir()))) == (30, 4)
    assert [row.name for row in run(maps=Path("maps"), resume=True).rows if row.error] == ["c.png"]
    assert (len(pd.read_csv("out/m.csv")), len(list(Path("maps").iterdir()))) == (30, 4)


def test_drafts_of_a_killed_run_go_and_those_of_a_living_one_stay():
    Path("out").mkdir()
    code = (
        "import os, pathlib; from napari_asplund.io import replacing\n"
        "with replacing(pathlib.Path('out/a.tif')) as draft: draft.touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert len(list(Path("out").glob(".*"))) == 1
    with replacing(Path("out/other.csv")) as draft:
        draft.touch()
        run()
        assert [path.name for path in Path("out").glob(".*")] == [draft.name]


def test_what_is_not_searched_is_named_but_our_own_files_are_not():
    Path("in/scan.xyz").touch()
    Path("in/day 2").mkdir()
    run("in", overlays=Path("in"))
    again = run("in", overlays=Path("in"), overwrite=True)
    assert again.plan.skipped == [f"in{os.sep}day 2{os.sep}", f"in{os.sep}scan.xyz"]
    assert json.loads(Path("in/m_settings.json").read_text())["skipped"] == again.plan.skipped
    assert len(again.rows) == 5


@pytest.mark.parametrize("holder", [None, "z2.ome.tif", "set.companion.ome"])
def test_one_image_in_several_files_is_searched_once(holder):
    Path("set").mkdir()
    write_ome_set(Path("set"), np.stack([GREY] * 3), holder)
    done = run(images=["set"])
    assert ([(row.name, row.count) for row in done.rows], done.plan.skipped) == ([("z0.ome.tif", 18)], [])


@pytest.mark.parametrize(
    ("series", "picked"),
    [((), "0123"), (["3, 0"], "03"), (["well*"], "01"), (["x, [y]", "1"], "12"), (["../up"], "3")],
)
def test_each_series_has_its_row_and_its_files(series, picked):
    names = ["well A", "well a", "x, [y]", "../up"]
    write_lif(Path("a.lif"), [(name, "YX", np.roll(GREY, at, 1)) for at, name in enumerate(names)])
    done = run(images=["a.lif"], series=series, maps=Path("maps"))
    assert [job.name for job in done.plan.jobs] == [f"a.lif/{names[int(at)]}" for at in picked]
    for at, (_, rows) in zip(picked, pd.read_csv("out/m.csv").groupby("file", sort=False), strict=True):
        assert same_places(positions(rows) - (0, int(at)), CENTRES)
    assert len({path.name.casefold() for path in Path("maps").glob("*.tif")}) == len(picked)


def test_a_series_that_is_nowhere_is_refused_with_the_choices():
    write_lif(Path("in/a.lif"), [(name, "YX", GREY) for name in ("left", "right")])
    with pytest.raises(SettingError, match=r"series='rihgt'.*0 to 1.*left, right"):
        plan(series=["0,rihgt"])
    rows = run(images=["in/a.lif", "in/NA.png"], series=["right"]).rows
    assert [(row.name, row.count, bool(row.error)) for row in rows] == [
        ("a.lif/right", 6, False),
        ("NA.png", None, True),
    ]


def test_the_report_stands_alone_keeps_names_as_text_and_covers_a_resumed_run():
    name, kind = '<script>alert(1)</script> & "x"', "<img src=x>"
    write_lif(Path("in/a.lif"), [(escape(name), "YX", GREY), ("empty", "YX", GREY * 0 + 210)])
    Path("in/notes.txt").touch()
    probe = Probe([PROBE.examples[0], 255 - PROBE.examples[0]], labels=[kind, "bright"], model="exposure")
    run(probe=probe, stop_after=2)
    run(probe=probe, resume=True, report=True)
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("out/m_report.html").read_text("utf-8"))
    text = "".join(texts)
    for words in (
        "36 objects in 6 images",
        f"a.lif/{name}",
        f"{kind}: 6",
        "c.png",
        "notes.txt",
        "blind to exposure",
    ):
        assert words in text
    assert "script" not in dict(tags)
    assert all(found["href"].startswith(("#", "data:")) for _, found in tags if "href" in found)
    starts = [at for at, (_, found) in enumerate(tags) if found.get("id", "").startswith("bar-0-")]
    paths = [next(found["d"] for tag, found in tags[at:] if tag == "path") for at in starts]
    bars = [np.ptp(np.array(re.findall(r"[\d.]+", path), float)[1::2]) for path in paths]
    assert np.divide(bars, bars[0]) == pytest.approx([1, 1, 0, 1, 2, 1], abs=0.01)
    sources = [found["src"].removeprefix("data:image/jpeg;base64,") for _, found in tags if "src" in found]
    pictures = [np.asarray(Image.open(io.BytesIO(base64.b64decode(source))), int) for source in sources]
    rings = [np.argwhere(np.ptp(picture, axis=-1) > 100) * len(GREY) / len(picture) for picture in pictures]
    assert [len(ring) > 0 for ring in rings] == [True, True, False, True, True, True]
    assert np.hypot(*(rings[0][:, None] - CENTRES).T).min(axis=0) == pytest.approx(14.5, abs=4)


def test_an_old_error_stays_only_while_its_file_is_there_and_untried():
    Path("in/e.lif").touch()
    Path("in/f.png").touch()
    run(images=["in", "nowhere"])
    Path("in/c.png").unlink()
    write_lif(Path("in/e.lif"), [(name, "YX", GREY) for name in "ab"])
    rows = run(images=["in/*.lif"], resume=True).rows
    assert [row.name for row in rows if row.error] == ["f.png"]
    assert [row.name for row in rows[-2:]] == ["e.lif/a", "e.lif/b"]


def test_each_row_has_the_threshold_that_gave_its_count(rng):
    noisy = (GREY + rng.normal(0, 25, GREY.shape)).clip(0, 255).astype("u1")
    Image.fromarray(noisy[:, CENTRES[0][1] - 6 :]).save("in/noisy.png")
    done = run(images=["in/n*.png", "in/NA.png"])
    for row in done.rows:
        expected = find_matches(
            open_image(Path("in", row.name)).data, PROBE, threshold=row.summary["threshold"]
        )
        pd.testing.assert_frame_equal(saved(row.name)[expected.columns], expected)
    scores = saved("NA.png")["score"]
    assert done.rows[1].summary["doubtful"] == 0
    [strict] = run("strict", ["in/NA.png"], overrides={"threshold": scores.max() + 1e-3}).rows
    assert strict.summary["doubtful"] >= 1
    [cut_too], [whole] = (run(e, ["in/noisy.png"], overrides={"edges": e}).rows for e in ("all", "whole"))
    assert cut_too.count - whole.count == 2  # The edge runs through the first column of discs.
