"""Count nuclei in real volumes, beside a Laplacian of Gaussian whose threshold is tuned on the same marks.

python benchmarks/volumes.py FOLDER

FOLDER is one set. Its about.json has the `model`, and in pixels the objects' `size` and the
`plane_step_in_pixels`. In its subfolders, NAME.csv has the plane, row and column of each object of NAME.tif.
"""

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from labelled import markdown
from scipy import ndimage, sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from skimage.feature import peak_local_max

from napari_asplund import Probe, find_matches, learn

Array = np.ndarray


@dataclass
class Volume:
    pixels: Array
    centres: Array
    size: Array  # an object's, in voxels along each axis

    def tally(self, places: Array) -> tuple[int, int]:
        """The right places; and the places and objects together."""
        near = np.linalg.norm((places[:, None] - self.centres) / self.size, axis=2) <= 0.5
        right = np.sum(maximum_bipartite_matching(sparse.csr_array(near)) >= 0) if len(places) else 0
        return right, len(places) + len(self.centres)

    def examples(self) -> list[Array]:
        """Three objects, in boxes with a rim."""
        reach = np.ceil(0.6 * self.size).astype(int)
        middles = np.random.default_rng(0).permutation(np.rint(self.centres).astype(int))
        boxes = (self.pixels[*map(slice, at - reach, at + reach + 1)] for at in middles)
        return [box for box in boxes if box.shape == tuple(2 * reach + 1)][:3]

    @cached_property
    def blobs(self) -> tuple[Array, Array]:
        """The peaks of the negated Laplacian of Gaussian, and their heights."""
        sigma, pixels = self.size / 4, self.pixels.astype(np.float32)
        blurred = ndimage.gaussian_filter(pixels, sigma)
        heights = -sum(ndimage.convolve1d(blurred, [1, -2, 1], axis) * sigma[axis] ** 2 for axis in range(3))
        footprint = np.ones(2 * (self.size / 3).astype(int) + 1)
        peaks = peak_local_max(heights, threshold_abs=0, footprint=footprint, exclude_border=False)
        return peaks[:2000], heights[*peaks[:2000].T]

    def blobs_above(self, threshold: float) -> Array:
        peaks, heights = self.blobs
        return peaks[heights >= threshold]

    def matches(self, probe: Probe) -> Array:
        return find_matches(self.pixels, probe)[["axis-0", "axis-1", "axis-2"]].to_numpy()


def f1(volumes: list[Volume], find: Callable[[Volume, Any], Array], given: Any) -> float:
    right, together = np.sum([volume.tally(find(volume, given)) for volume in volumes], axis=0)
    return 2 * right / together


def trial(marked: Volume, counted: list[Volume], model: str) -> dict[str, float]:
    probe = Probe(marked.examples(), model=model)
    taught = learn(marked.pixels, probe, marked.centres, region=np.s_[:, :, :])
    # Try a cut in every gap between two peaks' heights.
    heights = marked.blobs[1][: 3 * len(marked.centres)]
    cuts = np.sqrt(heights[:-1] * heights[1:])
    tuned = max(cuts, key=lambda cut: f1([marked], Volume.blobs_above, cut))
    return {
        "three examples": f1(counted, Volume.matches, probe),
        "taught": f1(counted, Volume.matches, taught),
        "tuned blob detector": f1(counted, Volume.blobs_above, tuned),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    about = json.loads((folder / "about.json").read_text("utf-8"))
    size = np.divide(about["size"], [about["plane_step_in_pixels"], 1, 1])
    volumes = [
        Volume(tifffile.imread(table.with_suffix(".tif")), pd.read_csv(table).to_numpy(), size)
        for table in sorted(folder.glob("*/*.csv"))
    ]
    trials = [trial(one, [other for other in volumes if other is not one], about["model"]) for one in volumes]
    table = pd.DataFrame(trials, [str(len(volume.centres)) for volume in volumes]).T
    print(markdown(table.assign(mean=table.mean(axis=1)), "F1, by the objects marked"))


if __name__ == "__main__":
    main()
