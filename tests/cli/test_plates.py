"""Plates that have a file for each channel, and runs whose files change."""

import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from drawings import cut, discs, same_places

from napari_asplund import Probe, save_probe
from napari_asplund.cli import main
from napari_asplund.study import Store

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60), (60, 90, 150)], (210, 200, 205), noise=1)
PLATES = {
    "{well}_s{site}_w{channel}": lambda well, w: f"P_{well}_s1_w{w}{str(uuid.uuid4()).upper()}.tif",
    "r{row}c{column}f{site}p{plane}-ch{channel}": lambda well, w: f"r01c{well[1:]}f01p01-ch{w}sk1fk1fl1.tiff",
    "{plate}_{channel}_{well}_": lambda well, w: (
        f"VID7_{('blue', 'green', 'red')[w - 1]}_{well}_1_00d00h.tif"
    ),
    "{channel}/{well}": lambda well, w: f"dye {w}/{well}.tif",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_probe(Probe(cut(IMAGE, CENTRES[0], 12), channel_axis=-1), "p.probe.tif")


def write(name, pixels):
    Path("in", name).parent.mkdir(exist_ok=True, parents=True)
    tifffile.imwrite(Path("in", name), pixels)
    return Path("in", name)


def match(*arguments):
    status = main(["match", "in/**", "--probe", "p.probe.tif", "--study", "m.asplund", *arguments])
    return status, pd.read_csv("m_counts.csv").fillna(""), pd.read_csv("m.csv")


@pytest.mark.parametrize("pattern", PLATES)
def test_channels_are_joined_and_an_image_that_lacks_one_fails_alone(pattern):
    name = PLATES[pattern]
    files = {(well, w): write(name(well, w), IMAGE[..., w - 1]) for well in ("A01", "A02") for w in (1, 2, 3)}
    write(files["A01", 1].stem + "_thumb.tif", IMAGE[::8, ::8, 0])
    files["A02", 1].rename("away")
    status, counts, matches = match("--join", pattern)
    assert (status, counts["count"].tolist()) == (1, [2, ""])
    assert "lacks channel" in counts["error"][1]
    assert same_places(matches, CENTRES[::2])
    Path("away").rename(files["A02", 1])
    status, counts, matches = match("--join", pattern, "--resume")
    assert (status, counts["count"].tolist()) == (0, [2, 2])
    store = Store.open(Path("m.asplund"))
    store.abandon()
    assert [image.name for image in store.contents.in_order()] == counts["file"].tolist()
    for image in store.contents.in_order():
        np.testing.assert_array_equal(image.source.open("").pixels(), IMAGE.transpose(2, 0, 1))
    marks = ["--points", "m.csv", "--join", pattern, "--output", "t.probe.tif"]
    assert main(["learn", str(files["A02", 2]), "--probe", "p.probe.tif", *marks]) == 0


def test_a_file_that_was_replaced_is_searched_again(capsys):
    write("a.tif", IMAGE), write("b.tif", IMAGE)
    assert match()[1]["count"].tolist() == [2, 2]
    write("a.tif", discs([(60, 90, 150)] * 3, (210, 200, 205), noise=1)[0])
    assert match("--resume")[1]["count"].tolist() == [3, 2]
    assert "Resuming: 1 image" in capsys.readouterr().err


def test_too_many_poses_are_refused_at_once(capsys):
    write("a.tif", IMAGE)
    with pytest.raises(SystemExit):
        match("--rotations", "0:360:0.0012")
    assert "more than 10,000" in capsys.readouterr().err
    with pytest.raises(ValueError, match="10,000 is the limit"):
        Probe(IMAGE[:9, :9], channel_axis=-1, rotations=np.linspace(0, 360, 300_000))
