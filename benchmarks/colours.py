"""How right clicked colours are on labelled images, beside the spectral angle and a random forest.

python benchmarks/colours.py FOLDER

FOLDER has a folder for each set, with image-N.tif (channels last), labels-N.tif, perhaps cells-N.tif, and an
about.json that gives the `model` and the number of the class that is the `rest`.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from colour_rivals import Forest, Palette, SpectralAngle
from scipy import ndimage

Array = np.ndarray
METHODS = {"ours": Palette, "spectral angle": SpectralAngle, "forest": Forest}
TRIALS = 6
# A class with under this share of an image's labelled cells is not clicked or scored.
RARE = 0.02


def read(folder: Path, number: int) -> tuple[Array, Array, Any]:
    image, labels = (tifffile.imread(folder / f"{part}-{number}.tif") for part in ("image", "labels"))
    if not (path := folder / f"cells-{number}.tif").exists():
        return image, labels, None
    cells = tifffile.imread(path)
    shares = pd.Series(types_of(labels, cells)).loc[lambda types: types > 0].value_counts(normalize=True)
    return image, np.where(np.isin(labels, shares.index[shares >= RARE]), labels, 0), cells


def types_of(labels: Array, cells: Array) -> Array:
    return ndimage.maximum(labels, cells, np.unique(cells[cells > 0]))


def click(labels: Array, count: int, rng: Any) -> tuple[Array, Array]:
    """At random, at least two pixels inside each class where it is that thick."""
    classes, points = np.unique(labels[labels > 0]), []
    for own in (labels == number for number in classes):
        inner = ndimage.binary_erosion(own, iterations=2)
        points.append(rng.choice(np.argwhere(inner if inner.any() else own), count))
    return np.vstack(points), classes.repeat(count)


def with_drift(image: Array, model: str) -> Array:
    across = np.geomspace(0.5, 2, image.shape[1])[:, None]
    if model == "exposure":
        return (image * across / 2).astype(np.float32)
    return np.rint(256 * ((image + 1.0) / 256) ** across - 1).clip(0).astype(np.uint8)


def trial(method: Any, folder: Path, number: int, count: int) -> Iterator[tuple[str, float]]:
    def recall(found: Array, truth: Array) -> float:
        found = np.where(found == 0, rest, found)
        return np.mean([(found[truth == own] == own).mean() for own in np.intersect1d(classes, truth)])

    about, images = json.loads((folder / "about.json").read_text("utf-8")), len(list(folder.glob("image-*")))
    model, rest, index = about["model"], about["rest"] or 0, number * max(images // TRIALS, 1) % images
    image, labels, cells = read(folder, index + 1)
    points, classes = click(labels, count, np.random.default_rng(number))
    taught = method(image, points, classes, model)
    yield "same", recall(found := taught.pixels(image), labels)
    yield "drift", recall(taught.pixels(with_drift(image, model)), labels)
    if images > 1:
        other, other_labels, _ = read(folder, (index + 1) % images + 1)
        yield "other", recall(taught.pixels(other), other_labels)
        if model == "exposure":
            levelled = method(image, points, classes, model, channels="separate")
            yield "batch", recall(levelled.pixels(other), other_labels)
    if rest and method is Palette:
        wanted = classes != rest
        yield "bare", recall(method(image, points[wanted], classes[wanted], model).pixels(image), labels)
    if cells is not None:
        by_cell = method(image, points, classes, model, objects=cells)
        yield "cells", recall(by_cell.cells(image, cells), types_of(labels, cells))
    errors = [
        np.mean(found[labels > 0] == own) - np.mean(labels[labels > 0] == own)
        for own in set(classes) - {rest}
    ]
    yield "share", np.abs(errors).mean()


def print_table(table: pd.DataFrame) -> None:
    print(f"\n| | {' | '.join(table.columns)} |\n|{' --- |' * (len(table.columns) + 1)}")
    for name, row in table.iterrows():
        cells = (
            "" if np.isnan(value) else f"{value:.{3 if key == 'share' else 2}f}" for key, value in row.items()
        )
        print(f"| {name} | {' | '.join(cells)} |")


def main(root: Path) -> None:
    warnings.filterwarnings("ignore", "Left out")
    runs = [("ours, one click", Palette, 1), *((name, method, 5) for name, method in METHODS.items())]
    rows = [
        (name, folder.name, figure, value)
        for name, method, count in runs
        for folder in sorted(path.parent for path in root.glob("*/about.json"))
        for number in range(TRIALS)
        for figure, value in trial(method, folder, number, count)
    ]
    table = pd.DataFrame(rows, columns=["method", "set", "figure", "value"])
    table = table.pivot_table("value", ["method", "set"], "figure", sort=False)
    table = table.reindex(columns=["same", "drift", "other", "batch", "bare", "cells", "share"])
    print_table(table.groupby("method", sort=False).mean())
    for name in ("ours", "forest"):
        print_table(table.loc[name])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
