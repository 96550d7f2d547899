"""Our files in the real ImageJ, and its files in our readers. `tox -e imagej` runs this; it needs Java.

With WRITE_FIXTURES=1, what ImageJ writes replaces the fixtures of the default tests.
"""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from imagej_marks import CASES, FIXTURES, check

from napari_asplund.io import Calibration, write_labels, write_rois

JAR = os.environ.get("IMAGEJ_JAR", "/usr/share/java/ij.jar")


def imagej(macro, folder):
    command = [
        "java",
        f"-Duser.home={folder}",
        "-jar",
        JAR,
        "-port0",
        "-macro",
        Path(__file__).with_name(macro),
        folder,
    ]
    subprocess.run(command, check=True, timeout=60)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 3), (2, 3)], ids=["plane", "time", "depth", "both"])
def test_each_roi_covers_its_label_on_its_own_plane(tmp_path, shape, channels):
    labels = np.zeros((*shape, 40, 50), "u2")
    for number, plane in enumerate(np.ndindex(shape)):
        labels[plane][5:15, 4:20], labels[plane][8:11, 8:12] = 2 * number + 1, 0
        labels[plane][20 + number : 30, 30:41] = labels[plane][30, 41] = 2 * number + 2
    axes = "".join(letter for letter, size in zip("TZ", shape, strict=True) if size > 1) + "YX"
    image = np.repeat(labels[:, :, None], channels, axis=2)
    tifffile.imwrite(tmp_path / "image.tif", image, imagej=True, metadata={"axes": "TZCYX"})
    scale = Calibration.stated(dict.fromkeys("YX", (0.25, "µm"))).along(list(map("TZYX".index, axes)))
    write_labels(labels.squeeze(), tmp_path / "labels.tif", axes, scale)
    write_rois(labels.squeeze(), tmp_path / "rois.zip", axes)
    imagej("measure_rois.ijm", tmp_path)
    seen, sizes = pd.read_csv(tmp_path / "seen.csv", dtype={"name": str}), np.bincount(labels.ravel())
    numbers = [int(name[:5]) for name in seen["name"]]
    assert sorted(numbers) == sorted([*range(1, len(sizes))] * 2)
    assert seen[["least", "most", "pixels"]].to_numpy().tolist() == [[n, n, sizes[n]] for n in numbers]
    assert set(seen["width"][seen["file"] == "labels"]) == {0.25}


def test_marks_as_imagej_writes_them(tmp_path):
    tifffile.imwrite(
        tmp_path / "printed.tif", np.zeros((48, 64), "u1"), resolution=(4, 4), resolutionunit="CENTIMETER"
    )
    imagej("write_marks.ijm", tmp_path)
    for case in CASES:
        check(tmp_path, *case)
    if os.environ.get("WRITE_FIXTURES"):
        for path in filter(Path.is_file, tmp_path.iterdir()):
            shutil.copy(path, FIXTURES)
