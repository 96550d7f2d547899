"""What differs on Windows and a Mac. Those that need Windows's own drives and locks run only there."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path, PurePosixPath, PureWindowsPath

import pandas as pd
import pytest
import tifffile
from drawings import cut, discs

from napari_asplund import Probe, find_matches, save_probe
from napari_asplund.batch import ImageJob, Outputs, ResultsExistError, RunOptions, processes
from napari_asplund.cli import main
from napari_asplund.core.arrays import Setting
from napari_asplund.images import ImageSource
from napari_asplund.study import Store
from napari_asplund.study.store.database import uri_of

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 2, (210, 200, 205), noise=1)
PROBE = Probe(cut(IMAGE, CENTRES[0], 12), channel_axis=-1)
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="It needs Windows's paths and locks.")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", IMAGE)
    save_probe(PROBE, "p.probe.tif")


def match(*arguments, output="out/m.csv"):
    return main(["match", *map(str, arguments), "--probe", "p.probe.tif", "--output", output, "--quiet"])


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b#.asplund"), "file:////server/share/a%20b%23.asplund"),
        (PureWindowsPath(r"C:\data\a.asplund"), "file:///C:/data/a.asplund"),
        (PurePosixPath("/data/a?.asplund"), "file:///data/a%3F.asplund"),
    ],
)
def test_sqlite_is_given_no_server(path, uri):
    assert uri_of(path) == uri


def test_the_results_of_an_image_on_a_share_stay_in_their_folder(tmp_path):
    job = ImageJob("//server/share/a.tif", ImageSource(Path("in/a.tif")), 1)
    (job,) = Outputs(tmp_path / "m.csv", RunOptions(labels=tmp_path / "labels")).with_files([job])
    assert job.files["labels"] == tmp_path / "labels/server/share/a.labels.tif"


def test_a_refusal_to_replace_keeps_all_its_advice():
    error = ResultsExistError("m.csv exists. Use ", Setting("overwrite"), " or ", Setting("resume"), ".")
    assert error.worded(lambda setting: f"--{setting.name}") == "m.csv exists. Use --overwrite or --resume."


def test_where_no_process_can_be_forked_new_ones_give_the_same_tables(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("This image was left to the threads.")

    def afresh(*arguments):
        monkeypatch.setattr("napari_asplund.study.runs.sources.count_image", refuse)
        yield from started(*arguments)
        done.append(True)

    for number in range(8):
        tifffile.imwrite(f"in/{number}.tif", IMAGE[number:])
    assert match("in", "--threads", "1", output="here/m.csv") == 0
    started, done = processes._started_afresh, []
    changes = {"_may_fork": bool, "_FEWEST_JOBS": 9, "_WORTH_STARTING_SECONDS": 0, "_started_afresh": afresh}
    for name, value in changes.items():
        monkeypatch.setattr(processes, name, value)
    assert (match("in", "--threads", "2"), done) == (0, [True])
    assert Path("out/m.csv").read_bytes() == Path("here/m.csv").read_bytes()


@pytest.mark.parametrize("names", [["DAPI", "CD20", "DAPI", "CD3"], ["DAPI 0", "CD20", "DAPI 2", "CD3"]])
def test_channels_whose_names_repeat_are_paired_in_their_order(names):
    image = IMAGE[..., [1, 0, 1, 2]]
    probe = Probe(cut(image, CENTRES[0], 12), channel_axis=-1, channel_names=["DAPI", "CD3", "DAPI", "CD20"])
    found = find_matches(image[..., [0, 3, 2, 1]], probe, channel_names=names, max_matches=2)
    assert sorted(found[["axis-0", "axis-1"]].to_numpy().tolist()) == CENTRES[::2].tolist()


@on_windows
def test_images_on_two_drives_are_counted_and_their_results_stay_together(tmp_path):
    other = next(
        (
            Path(f"{letter}:/")
            for letter in "CDZ"
            if f"{letter}:" != tmp_path.drive and os.access(f"{letter}:/", os.W_OK)
        ),
        None,
    )
    if other is None:
        pytest.skip("This computer has one drive.")
    with tempfile.TemporaryDirectory(dir=other) as far:
        tifffile.imwrite(Path(far, "a.tif"), IMAGE)
        assert match("in", far, "--labels", "out/labels", "--study", "out/s.asplund") == 0
        (store := Store.open(Path("out/s.asplund"))).close()
        assert [image.source.path.exists() for image in store.contents.images.values()] == [True, True]
    assert pd.read_csv("out/m_counts.csv")["count"].tolist() == [2, 2]
    assert len(list(Path("out/labels").rglob("*.tif"))) == 2


@on_windows
def test_images_results_and_a_study_on_a_share(tmp_path):
    share = Path(os.environ.get("ASPLUND_TEST_SHARE") or rf"\\localhost\{tmp_path.drive[0]}$")
    if not share.exists():
        pytest.skip("There is no share. Name one in ASPLUND_TEST_SHARE.")
    with tempfile.TemporaryDirectory(dir=share) as far:
        tifffile.imwrite(Path(far, "a.tif"), IMAGE)
        assert (
            match("in", far, "--labels", "labels", "--study", Path(far, "s.asplund"), output=f"{far}/m.csv")
            == 0
        )
        (store := Store.open(Path(far, "s.asplund"))).close()
    assert [image.summary.count for image in store.contents.images.values()] == [2, 2]
    assert len(list(Path("labels").rglob("*.tif"))) == 2


@on_windows
def test_an_image_on_a_long_path_is_counted(tmp_path):
    deep = Path(rf"\\?\{tmp_path}", *["a folder with a long name"] * 12)
    deep.mkdir(parents=True)
    shutil.copyfile("in/a.tif", deep / "a.tif")
    try:
        os.path.realpath(deep)
    except OSError:
        pytest.skip("Wine cannot resolve a long path.")
    assert match("in", deep / "a.tif", "--labels", "labels") == 0
    assert pd.read_csv("out/m_counts.csv")["count"].tolist() == [2, 2]


@on_windows
def test_results_on_a_long_path_are_written_or_it_is_named_as_the_cause(tmp_path, capsys):
    table = tmp_path.joinpath(*["a folder with a long name"] * 12, "m.csv")
    if match("in", output=str(table)) == 0:
        assert len(pd.read_csv(table)) == 2
    else:
        assert "too long for Windows" in capsys.readouterr().err


@on_windows
def test_a_table_that_another_program_has_open_is_left_whole(capsys):
    assert match("in") == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    hold = "file = open('out/m.csv'); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as excel:
        excel.stdout.readline()
        status = match("in", "--overwrite", "--max-matches", "1")
        excel.communicate(b"\n")
    assert status != 0
    assert "no other program has it open" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert match("in", "--overwrite", "--max-matches", "1") == 0
