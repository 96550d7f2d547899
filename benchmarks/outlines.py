"""Score outlines against the masks of labelled images, and time them.

python benchmarks/outlines.py [FOLDER] [--slide]

FOLDER holds a folder for each set, with an about.json (`model`, `channel_axis`) and groups of images in
subfolders. NAME.mask.png is the label image of NAME.png. `--slide` also measures the memory that a lazy
16384 x 16384 RGB image takes.
"""

import argparse
import json
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.measure import regionprops
from skimage.segmentation import watershed

from napari_asplund import Probe, measure, outline
from napari_asplund.core.outlines import prepare_outlines

Array = np.ndarray
TRIALS, IMAGES_IN_A_TRIAL = 6, 4


def read(mask: Path) -> tuple[Array, Array]:
    picture = mask.with_name(mask.name.replace(".mask", ""))
    return np.asarray(Image.open(picture)), np.asarray(Image.open(mask))


def is_whole(region: Any, shape: tuple[int, ...]) -> bool:
    return min(region.bbox) > 0 and bool(np.less(region.bbox[2:], shape).all())


def examples(image: Array, truth: Array, rng: np.random.Generator) -> list[Array]:
    """Up to three objects of middling size, in boxes with an uneven rim."""
    whole = sorted((r for r in regionprops(truth) if is_whole(r, truth.shape)), key=lambda r: r.area)
    boxes = np.reshape([r.bbox for r in whole[len(whole) // 4 : len(whole) * 7 // 8]], (-1, 2, 2))
    rims = np.maximum(np.diff(boxes, axis=1) * rng.uniform(0.06, 0.18, boxes.shape), 2) * [[-1], [1]]
    boxes = rng.permutation((boxes + rims).round().astype(int).clip(0))
    return [image[top:bottom, left:right] for (top, left), (bottom, right) in boxes[:3]]


def trials(folder: Path) -> Iterator[tuple[Probe, list[tuple[Array, Array]]]]:
    """A probe from one image, and other images of the same group."""
    about = json.loads((folder / "about.json").read_text("utf-8"))
    groups = sorted({mask.parent for mask in folder.glob("*/*.mask.png")})
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        masks = sorted(groups[seed % len(groups)].glob("*.mask.png"))
        first, *others = (read(masks[i]) for i in rng.permutation(len(masks))[: IMAGES_IN_A_TRIAL + 1])
        yield Probe(examples(*first, rng), model=about["model"], channel_axis=about["channel_axis"]), others


def otsu_and_watershed(image: Array, probe: Probe, points: Array) -> Array:
    grey = ndimage.gaussian_filter(np.atleast_3d(image).mean(axis=2), 1)
    bright = grey > threshold_otsu(grey)
    objects = ndimage.binary_fill_holes(bright == (np.median(bright[*points.T] * 1.0) > 0.5))
    markers = np.zeros(grey.shape, int)
    markers[*points.T] = 1 + np.arange(len(points))
    return watershed(-ndimage.distance_transform_edt(objects), markers, mask=objects)


def scores(folder: Path, method: Callable[..., Array], given: float) -> tuple[float, float]:
    """Mean IoU and median relative error of area, when this share of the objects has a point."""
    rng, figures = np.random.default_rng(0), []
    for probe, fields in trials(folder):
        pairs = []
        for image, truth in fields:
            regions = [region for region in regionprops(truth) if rng.random() < given]
            if not regions:
                continue
            points = np.array([r.centroid + rng.uniform(-0.1, 0.1, 2) * r.image.shape for r in regions])
            labels = method(image, probe, points.round().astype(int).clip(0, np.subtract(truth.shape, 1)))
            areas = np.bincount(labels.ravel(), minlength=len(regions) + 1)
            for number, region in enumerate(regions, 1):
                if is_whole(region, truth.shape):
                    both, area = (labels[*region.coords.T] == number).sum(), areas[number]
                    pairs.append((both / (area + region.area - both), abs(area / region.area - 1)))
        figures.append((np.mean(pairs, axis=0)[0], np.median(pairs, axis=0)[1]))
    return tuple(np.mean(figures, axis=0))


def print_accuracy(root: Path) -> None:
    sets = sorted({mask.parents[1] for mask in root.glob("*/*/*.mask.png")})
    if not sets:
        raise SystemExit(f"{root} holds no SET/GROUP/NAME.mask.png.")
    print("| IoU (error of area) |", *(f"{s.name} |" for s in sets), "mean |\n|" + " --- |" * (len(sets) + 2))
    for name, method, given in (
        ("`outline`", outline, 1),
        ("Otsu and watershed", otsu_and_watershed, 1),
        ("`outline`, half the objects without a point", outline, 0.5),
    ):
        row = [scores(folder, method, given) for folder in sets]
        print(f"| {name} |", *(f"{a:.2f} ({b:.2f}) |" for a, b in (*row, np.mean(row, axis=0))), flush=True)
    print()


def field(rows: int, columns: int, pitch: int = 48) -> tuple[Array, Array]:
    """Noisy RGB discs of 30 px, and their centres."""
    away = np.hypot(*(np.indices((pitch, pitch)) - pitch // 2))
    cell = 230 - np.clip(15.5 - away, 0, 1)[..., None] * [120, 150, 60]
    image = np.tile(cell.astype(np.uint8), (rows, columns, 1))
    image += np.random.default_rng(0).integers(0, 12, image.shape, np.uint8)
    return image, np.indices((rows, columns)).reshape(2, -1).T * pitch + pitch // 2


def print_times() -> None:
    print("| objects of 30 px, RGB | `outline`, s | `measure`, which also outlines, s |\n| --- | --- | --- |")
    for rows, columns in ((25, 40), (100, 100)):
        image, points = field(rows, columns)
        cells = []
        for call in (outline, measure):
            times = []
            for _ in range(3 if rows < 100 else 1):
                start = time.perf_counter()
                call(image, image[5:44, 5:44], points, channel_axis=-1)
                times.append(time.perf_counter() - start)
            cells.append(f"{statistics.median(times):.2f} |")
        print(f"| {len(points):,} |", *cells, flush=True)


def print_slide() -> None:
    import dask.array as da

    chunk, centres = field(8, 8, 128)
    slide = da.map_blocks(lambda: chunk.copy(), chunks=((1024,) * 16, (1024,) * 16, (3,)), dtype=np.uint8)
    points = (np.indices((16, 16)).reshape(2, -1, 1).T.swapaxes(0, 1) * 1024 + centres).reshape(-1, 2)
    sizes, finished = [], threading.Event()

    def watch() -> None:
        while not finished.wait(0.02):
            sizes.append(psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    outlines = prepare_outlines(slide, chunk[45:84, 45:84], points, {"channel_axis": -1})
    area, labelled = outlines.measure()["area"].sum(), int((outlines.labels() > 0).sum())
    finished.set()
    assert area == labelled
    took = time.perf_counter() - start
    print(f"16384 x 16384 RGB, {len(points):,} objects: {took:.0f} s, at most {max(sizes) / 1e9:.2f} GB\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--slide", action="store_true")
    arguments = parser.parse_args()
    if arguments.slide:
        print_slide()
    if arguments.folder:
        print_accuracy(arguments.folder)
    print_times()
