"""A palette on a folder."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from stains import recall, section

from napari_asplund import pick_colours, save_palette
from napari_asplund.cli import main

IMAGE, LABELS, CENTRES = section()
DISC = np.count_nonzero(LABELS[:40, :40])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Four discs of each stain in a.png, two in b.tif, and a broken file."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Image.fromarray(IMAGE).save("in/a.png")
    tifffile.imwrite("in/b.tif", IMAGE[:80], imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    Path("in/c.png").write_bytes(b"\x89PNG")
    save_palette(pick_colours(IMAGE, CENTRES[0], ["DAB", "nuclei"], channel_axis=-1), "p.palette.json")


def colours(*more, images="in", to="out"):
    return main(["colours", images, "--palette", "p.palette.json", "--output", f"{to}/t.csv", *more])


def label_images(labels):
    Path("masks").mkdir()
    tifffile.imwrite("masks/a.tif", labels)
    tifffile.imwrite("masks/b.tif", labels[:80])
    return "masks"


def test_areas_labels_overlays_and_a_report_with_an_error_in_its_own_row():
    assert colours("--labels", "out", "--overlays", "out", "--report") == 1
    table, images = pd.read_csv("out/t.csv"), pd.read_csv("out/t_counts.csv").set_index("file")
    assert table["label"].tolist() == ["DAB", "nuclei"] * 2
    assert table["area"].tolist() == pytest.approx([4 * DISC] * 2 + [2 * DISC / 4] * 2, rel=0.1)
    assert table["size-units"].tolist() == ["pixel"] * 2 + ["µm"] * 2
    assert images["share DAB"].iloc[:2].tolist() == pytest.approx([DISC / 3200] * 2, rel=0.1)
    assert images["error"].notna().tolist() == [False, False, True]
    labels = tifffile.imread("out/a.labels.tif")
    assert (recall(labels, LABELS), (labels == 1).sum()) == (1, table["area"][0])
    assert Image.open("out/b.overlay.png").size == (80, 80)
    page = Path("out/t_report.html").read_text("utf-8")
    assert all(words in page for words in ("classified by colour in 2 images", "c.png", "DAB: 1"))


def test_by_region():
    colours(
        "--regions", label_images((np.indices(LABELS.shape)[0] // 40 + 1).astype("u1")), "--pixel-size", "2"
    )
    table = pd.read_csv("out/t.csv").query("label == 'DAB'")
    assert table["region"].tolist() == [1, 2, 3, 4, 1, 2]
    assert table["area"].tolist() == pytest.approx([4 * DISC] * 4 + [DISC / 4] * 2, rel=0.15)


def test_by_cell():
    cells = ndimage.label(LABELS)[0]
    colours("--objects", label_images(cells), "--labels", "out")
    table = pd.read_csv("out/t.csv")
    assert table["label"].tolist() == ["DAB", "nuclei"] * 6
    assert table["object"].tolist() == [*range(1, 9), *range(1, 5)]
    assert pd.read_csv("out/t_counts.csv")["count DAB"].tolist()[:2] == [4, 2]
    assert np.array_equal(tifffile.imread("out/a.labels.tif"), LABELS)


def test_it_resumes_to_the_tables_of_one_run_but_only_with_the_same_palette(capsys):
    colours()
    shutil.copy("in/a.png", "in/c.png")
    assert colours() == colours("--resume", "--strictness", "0.5") == 2
    assert "cannot be resumed" in capsys.readouterr().err
    assert colours("--resume") == colours(to="whole") == 0
    assert "2 images were finished before" in capsys.readouterr().err
    for name in ("t.csv", "t_counts.csv"):
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()


def test_files_of_channels_are_joined():
    Path("parts").mkdir()
    for number in range(3):
        tifffile.imwrite(f"parts/A1_w{number}.tif", IMAGE[..., number])
    colours()
    assert colours("--join", "_w{channel}", images="parts", to="joined") == 0
    assert pd.read_csv("joined/t.csv")["area"].tolist() == pd.read_csv("out/t.csv")["area"].tolist()[:2]


def test_a_cluster_gives_the_same_tables():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, processes=False, protocol="tcp", dashboard_address=None) as cluster:
        assert colours("--scheduler", cluster.scheduler_address, to="there") == colours() == 1
    assert Path("there/t.csv").read_bytes() == Path("out/t.csv").read_bytes()


def test_the_label_images_that_it_reads_are_never_written():
    Path("masks").mkdir()
    tifffile.imwrite("masks/a.labels.tif", cells := ndimage.label(LABELS)[0])
    assert colours("--objects", "masks", "--labels", "masks", "--overwrite") == 2
    assert np.array_equal(tifffile.imread("masks/a.labels.tif"), cells)
