"""Search a Zarr image too large for comfort: its peak memory, and its time per pixel over that in memory.

python benchmarks/large_image.py [--side 16384] [--taught]
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import dask.array as da
import numpy as np
import zarr
from skimage import data

from napari_asplund import find_matches, learn, measure

CHUNK = 1024


def write(path: str, side: int) -> None:
    """Tissue over and over, with fresh noise so that it neither compresses away nor matches exactly."""
    store = zarr.create_array(path, shape=(side, side, 3), chunks=(CHUNK, CHUNK, 3), dtype=np.uint8)
    tissue, rng = np.tile(data.immunohistochemistry(), (2, 2, 1)), np.random.default_rng(0)
    for index in np.ndindex(store.cdata_shape):
        store.blocks[index] = (tissue + rng.integers(-3, 4, tissue.shape, np.int16)).clip(0, 255)


def search(path: str, in_memory: bool) -> tuple[float, int, float]:
    """Seconds, matches, and this process's peak memory in bytes."""
    image: Any = zarr.open_array(path, mode="r")
    probe = image[276:307, 302:333]
    find_matches(image[:512, :512], probe, channel_axis=-1)
    pixels = image[:] if in_memory else image
    start = time.perf_counter()
    table = find_matches(pixels, probe, channel_axis=-1)
    return time.perf_counter() - start, len(table), peak_memory()


def study(path: str, side: int) -> tuple[float, int, float]:
    """The same for a taught search of a corner of this side, with outlines and measurements."""
    image = da.from_zarr(path)[:side, :side]
    tissue = np.asarray(image[:512, :512])
    example, area = tissue[283:300, 309:326], np.s_[225:425, 225:425]
    marks = find_matches(tissue, example, channel_axis=-1, region=area, max_matches=40)
    probe = learn(tissue, example, marks, region=area, channel_axis=-1)
    measure(tissue, probe, marks)
    start = time.perf_counter()
    table = measure(image, probe, find_matches(image, probe))
    return time.perf_counter() - start, len(table), peak_memory()


def peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=16384, help=f"a multiple of {CHUNK}")
    parser.add_argument("--taught", action="store_true", help="a taught search, outlined and measured")
    arguments = parser.parse_args()
    side = arguments.side
    with (
        tempfile.TemporaryDirectory() as path,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        fresh.submit(write, path, side).result()
        if arguments.taught:
            for part in (side // 4, side):
                elapsed, count, peak = fresh.submit(study, path, part).result()
                print(
                    f"{part} x {part}, taught: {elapsed:.1f} s, {count} objects, at most {peak / 1e9:.2f} GB"
                )
            return
        lazy, held = (fresh.submit(search, path, in_memory).result() for in_memory in (False, True))
    for name, (elapsed, count, peak) in (("from Zarr", lazy), ("in memory", held)):
        print(f"{side} x {side} {name}: {elapsed:.1f} s, {count} matches, peak memory {peak / 1e9:.2f} GB")
    print(f"Time from Zarr over time in memory: {lazy[0] / held[0]:.2f}")


if __name__ == "__main__":
    main()
