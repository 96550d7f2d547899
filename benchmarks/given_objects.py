"""Time taking in a label image of 100,000 objects and measuring it, beside scikit-image.

python benchmarks/given_objects.py
"""

import time
import tracemalloc

import numpy as np
from skimage.measure import regionprops_table
from skimage.segmentation import expand_labels

from napari_asplund.core.tallying import RegionImage
from napari_asplund.io import Raster
from napari_asplund.study import BoundProbe, Measurements, ProbeDraft, count_image

ROWS, STEP = 317, 12
#: The nearest that it has to our columns. It has no background, and so is spared that.
COLUMNS = ("label", "centroid", "area", "equivalent_diameter_area", "axis_major_length", "axis_minor_length")
COLUMNS += ("intensity_mean", "perimeter", "feret_diameter_max")


def scene() -> tuple[np.ndarray, np.ndarray]:
    rng, seeds = np.random.default_rng(0), np.zeros((ROWS * STEP,) * 2, np.int64)
    places = np.indices((ROWS, ROWS)).reshape(2, -1) * STEP + rng.integers(3, 9, (2, ROWS**2))
    seeds[*places] = np.arange(1, ROWS**2 + 1)
    labels = expand_labels(seeds, 5)
    return rng.integers(0, 40, (*labels.shape, 3), np.uint8) + np.uint8(150) * (labels == 0)[
        ..., None
    ], labels


def ours(image: np.ndarray, labels: np.ndarray) -> int:
    raster = Raster(image, "YXC")
    draft = ProbeDraft().with_objects(is_given=True, palette=None)
    bound = BoundProbe(raster, draft, given=RegionImage(labels, labels.shape))
    return len(Measurements(count_image(bound, lambda _: None), bound).measure(lambda _: None))


def main() -> None:
    image, labels = scene()
    ours(image[:99, :99], labels[:99, :99])
    start, objects, middle = time.perf_counter(), ours(image, labels), time.perf_counter()
    regionprops_table(labels, image, COLUMNS)
    own, theirs = middle - start, time.perf_counter() - middle
    print(f"{objects:,} objects: {own:.1f} s, regionprops_table {theirs:.1f} s, ratio {own / theirs:.2f}")
    for name, numbers in (("from 1", labels), ("in the billions", labels * 40_000)):
        tracemalloc.start()
        ours(image[:1000, :1000], numbers[:1000, :1000])
        print(f"1000 x 1000, numbers {name}: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
