"""How near a sampled map is to the exact one, and how many exact minima are found from it.

python benchmarks/sampled_map.py [IMAGE ...]

The middle 640 x 640 pixels of each RGB image are used, beside scikit-image's stained section.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from skimage import data

from napari_asplund import distance_map, find_minima
from napari_asplund.core.metric import settled_minima
from napari_asplund.io import open_image

SIDE, MOST = 640, 20
#: keep, and samples
RULES = ((0.8, 128), (0.98, 128), (0.98, 1280), (1, 128))


def middle(path: str) -> np.ndarray:
    image = np.asarray(open_image(Path(path)).data)
    y, x = np.maximum(np.subtract(image.shape[:2], SIDE) // 2, 0)
    return image[y : y + SIDE, x : x + SIDE]


def trial(image: np.ndarray, probe: np.ndarray, keep: float, samples: int) -> tuple[float, float, int]:
    exact, sampled = (
        distance_map(image, probe, channel_axis=-1, keep=keep, samples=n) for n in (None, samples)
    )
    fits, shape = np.isfinite(exact), probe.shape[:2]
    best = {*map(tuple, find_minima(exact, probe_shape=shape, max_matches=MOST))}
    found = {
        *map(tuple, settled_minima(sampled, lambda boxes: [exact[box] for box in boxes], shape, MOST)[0])
    }
    error = np.median(sampled[fits] - exact[fits]) / np.median(exact[fits])
    return np.corrcoef(exact[fits], sampled[fits])[0, 1], error, MOST - len(best - found)


def main() -> None:
    warnings.filterwarnings("ignore", category=UserWarning)
    rng, pairs = np.random.default_rng(1), []
    for image in [data.immunohistochemistry(), *map(middle, sys.argv[1:])]:
        for side in (31, 31, 63, 63, 127):
            y, x = rng.integers(0, np.subtract(image.shape[:2], side))
            pairs.append((image, image[y : y + side, x : x + side]))
    print(
        "| keep | samples | correlation | at worst | bias | of the best 20 minima | at worst |\n|"
        + " --- |" * 7
    )
    for keep, samples in RULES:
        near, error, found = np.transpose([trial(*pair, keep, samples) for pair in pairs])
        print(
            f"| {keep} | {samples} | {near.mean():.3f} | {near.min():.2f} | {100 * error.mean():+.0f} % | "
            f"{found.mean():.1f} | {found.min():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
