from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import cut, discs, field_of_discs, positions, same_places
from microscope_files import write_lif
from networks import Hub
from PIL import Image

from napari_asplund import Probe, find_matches, learn, load_probe, save_probe
from napari_asplund.cli import main

COLOURS = [(60, 90, 150), (60, 90, 150), (150, 90, 60)] * 2
PARTS = [discs(COLOURS, (210, 200, 205), noise=noise) for noise in (1, 1.5, 2, 2.5)]
IMAGE = np.vstack([image for image, _ in PARTS])
CENTRES = np.vstack([centres + np.array([170 * at, 0]) for at, (_, centres) in enumerate(PARTS)])
BLUE, BROWN = np.delete(CENTRES, np.s_[2::3], axis=0), CENTRES[2::3]
PROBE = Probe(cut(IMAGE, CENTRES[0], 14), channel_axis=-1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    save_probe(PROBE, "p.probe.tif")
    pd.DataFrame(BLUE, columns=["axis-0", "axis-1"]).to_csv("blue.csv", index_label="index")
    typed = pd.DataFrame({"Type": [1] * len(BLUE) + [2] * len(BROWN), "Slice": 1})
    typed[["Y", "X"]] = np.vstack([BLUE, BROWN])
    typed.to_csv("typed.csv", index=False)


def teach(*arguments, image="a.tif", probe="p.probe.tif"):
    return main(["learn", image, "--probe", probe, "--output", "t.probe.tif", *arguments])


def counted(image="a.tif", *arguments):
    assert main(["match", image, "--probe", "t.probe.tif", "--output", "m.csv", *arguments]) == 0
    return pd.read_csv("m.csv", dtype={"label": str})


def test_a_calibrated_fiji_table_teaches_what_the_api_does(capsys):
    pd.DataFrame({"Mean": 9, "X": BLUE[:, 1] / 2, "Y": BLUE[:, 0] / 2}).to_csv("f.csv", index_label=" ")
    before = Path("p.probe.tif").read_bytes()
    assert teach("--points", "f.csv", "--region", "all") == 0
    expected = learn(IMAGE, PROBE, BLUE, region=np.s_[:, :])
    said = capsys.readouterr()
    assert (str(expected.estimate) in said.out, "read in um" in said.err) == (True, True)
    assert counted()["score"].tolist() == pytest.approx(find_matches(IMAGE, expected)["score"].tolist())
    assert same_places(pd.read_csv("m.csv"), BLUE, within=3)
    assert Path("p.probe.tif").read_bytes() == before


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        ([], {"1": 16, "2": 8}),
        (["--types", "1=blue,2=brown"], {"blue": 16, "brown": 8}),
        (["--types", "1=a,2=reject"], {"a": 16}),
    ],
)
def test_cell_counters_types_become_kinds_or_are_rejected(types, expected):
    assert teach("--points", "typed.csv", "--region", "all", *types) == 0
    assert counted()["label"].value_counts().to_dict() == expected


@pytest.mark.parametrize("region", ["y=:340", "0:340,:", "mask.png"])
def test_a_region_is_a_box_or_a_mask(region):
    Image.fromarray(np.indices(IMAGE.shape[:2])[0] < 340).save("mask.png")
    inside = BLUE[BLUE[:, 0] < 340]
    pd.DataFrame(inside, columns=["y", "x"]).to_csv("part.csv", index=False, sep=";")
    assert teach("--points", "part.csv", "--region", region) == 0
    assert 0 < load_probe("t.probe.tif").estimate.marks == len(inside) < len(BLUE)


def test_a_run_is_not_resumed_with_a_probe_that_has_learnt_since(capsys):
    assert main(["match", "a.tif", "--probe", "p.probe.tif", "--output", "old.csv"]) == 0
    pd.DataFrame(BLUE[-1:], columns=["y", "x"]).to_csv("no.csv", index=False)
    assert teach("--rejected", "no.csv") == 0
    assert "0 objects and 1 rejected" in capsys.readouterr().out
    again = [
        "match",
        "a.tif",
        "--probe",
        "t.probe.tif",
        "--output",
        "old.csv",
        "--resume",
    ]
    assert main(again) == 2
    assert "probe is not the one" in capsys.readouterr().err


def test_a_probe_taught_on_grey_saved_as_colour_keeps_its_teaching_on_grey():
    grey = IMAGE[..., :1].repeat(3, axis=-1)
    taught = learn(grey, Probe(cut(grey, CENTRES[0], 14), channel_axis=-1), BLUE, region=np.s_[:, :])
    save_probe(taught, "t.probe.tif")
    Image.fromarray(grey[..., 0]).save("grey.png")
    table, expected = counted("grey.png", "--measure", "--report"), find_matches(grey, taught)
    assert positions(table).tolist() == positions(expected).tolist()
    assert table["score"].tolist() == pytest.approx(expected["score"].tolist())
    assert "It was then taught" in Path("m_report.html").read_text("utf-8")


def test_one_series_learns_from_its_own_rows_of_a_runs_table(capsys):
    write_lif(Path("a.lif"), [("all", "YX", IMAGE[..., 0]), ("top", "YX", IMAGE[:170, :, 0])])
    Image.fromarray(cut(IMAGE, CENTRES[0], 14)[..., 0]).save("crop.png")
    assert main(["match", "a.lif", "--probe", "crop.png", "--output", "run.csv"]) == 0
    assert teach("--points", "run.csv", image="a.lif", probe="crop.png") == 2
    assert "--series. Give a number from 0 to 1, or a name: all, top" in capsys.readouterr().err
    assert teach("--points", "run.csv", "--series", "top", image="a.lif", probe="crop.png") == 0
    assert f"from {pd.read_csv('run_counts.csv')['count'][1]} objects" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Nothing is marked"),
        (["--points", "none.csv"], "none.csv is no file"),
        (["--points", "typed.csv", "--types", "1=a"], "type 2 are"),
        (["--points", "blue.csv", "--units", "world"], "outside the image"),
        (["--points", "blue.csv", "--region", "z=0:3"], "--region z=0:3 does not fit"),
        (["--points", "blue.csv", "--region", "x=9000:9100"], "holds no pixel"),
        (["--points", "blue.csv", "--region", "everything"], "Give all, a box"),
        (["--points", "blue.csv", "--output", "p.probe.tif"], "--overwrite"),
        (["--points", "blue.csv", "--output", "blue.csv", "--overwrite"], "one of the inputs"),
    ],
)
def test_a_bad_start_changes_nothing(capsys, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert teach(*arguments) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("program", ["Pillow", "ImageJ"])
def test_a_probe_that_another_program_saved_again_is_refused(capsys, program):
    with Image.open("p.probe.tif") as picture:
        pixels = np.asarray(picture)
    Path("p.probe.tif").unlink()
    tifffile.imwrite("p.probe.tif", pixels, imagej=True) if program == "ImageJ" else Image.fromarray(
        pixels
    ).save("p.probe.tif")
    assert main(["match", "a.tif", "--probe", "p.probe.tif", "--output", "m.csv"]) == 2
    assert "another program" in capsys.readouterr().err


def test_the_count_is_compared_with_the_marks(capsys):
    pd.DataFrame(np.vstack([BLUE[3:], [(160, 5)]]), columns=["y", "x"]).to_csv("f.csv", index=False)
    assert teach("--points", "f.csv", "--region", "all", "--threshold", "0.2") == 0
    said = capsys.readouterr()
    assert "You marked 14 objects, where the count is 16: 13 agree, 1 were missed, and 3 are" in said.out
    assert "Warning" not in said.err


def test_mirrored_marks_bring_a_warning_that_names_the_mend(capsys):
    tifffile.imwrite("b.tif", image := np.pad(IMAGE, ((0, 45), (0, 0), (0, 0)), "edge"))
    pd.DataFrame({"x": BLUE[:, 1], "y": len(image) - 1 - BLUE[:, 0]}).to_csv("f.csv", index=False)
    teach("--points", "f.csv", image="b.tif")
    assert "--invert-y" in capsys.readouterr().err
    teach("--points", "f.csv", "--invert-y", "--overwrite", image="b.tif")
    said = capsys.readouterr()
    assert ("Warning" in said.err, "Of your 16 marks, the count has 16" in said.out) == (False, True)


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(capsys, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("napari_asplund.cli.learn.learn", pytest.fail)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert teach("--points", "blue.csv") == 2
    assert "could not be written: Permission denied" in capsys.readouterr().err


def test_a_kind_typed_in_capitals_is_the_probes_own():
    examples = [cut(IMAGE, BLUE[0], 14), cut(IMAGE, BROWN[0], 14)]
    save_probe(Probe(examples, labels=["live", "dead"], channel_axis=-1), "two.probe.tif")
    marks = pd.DataFrame(np.vstack([BLUE, BROWN]), columns=["y", "x"])
    marks.assign(kind=["LIVE"] * len(BLUE) + ["dead"] * len(BROWN)).to_csv("f.csv", index=False)
    assert teach("--points", "f.csv", "--region", "all", probe="two.probe.tif") == 0
    assert counted()["label"].value_counts().to_dict() == {"live": 16, "dead": 8}


def test_pretrained_features_come_from_a_file_or_a_download_and_are_credited(monkeypatch, tmp_path, capsys):
    hub, (image, centres, _) = Hub(monkeypatch, tmp_path), field_of_discs(0, missed=0)
    tifffile.imwrite("b.tif", image)
    pd.DataFrame(centres, columns=["y", "x"]).to_csv("all.csv", index=False)
    flags, hub.fault = ("--points", "all.csv", "--region", "all", "--features", "pretrained"), "offline"
    assert teach(*flags, image="b.tif") != 0
    assert ("--features built-in" in capsys.readouterr().err, Path("t.probe.tif").exists()) == (True, False)
    assert teach(*flags, "--weights", str(hub.published), image="b.tif") == 0
    assert same_places(counted("b.tif", "--report"), centres, within=3)
    assert ("timm/resnet18.a1_in1k" in Path("m_report.html").read_text("utf-8"), len(hub.calls)) == (True, 1)
