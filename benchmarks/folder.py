"""Time a folder of images beside a plain loop of reading, cv2.matchTemplate and peak picking.

python benchmarks/folder.py [--images 200] [--rounds 2]
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from skimage import data

from napari_asplund.cli import main as command

SIDE, PROBE = 512, np.s_[276:307, 302:333]


def write_folder(folder: Path, count: int, suffix: str, *, grey: bool) -> None:
    """Stained tissue, each image shifted and with its own noise, and a nucleus of 31 px as the probe."""
    tissue, rng = data.immunohistochemistry(), np.random.default_rng(0)
    tissue = cv2.cvtColor(tissue, cv2.COLOR_RGB2GRAY if grey else cv2.COLOR_RGB2BGR)
    (folder / "images").mkdir()
    cv2.imwrite(str(folder / "probe.png"), tissue[PROBE])
    for number in range(count):
        image = np.roll(tissue, rng.integers(0, SIDE, 2), (0, 1)) + rng.integers(-2, 3, tissue.shape)
        cv2.imwrite(str(folder / "images" / f"{number}{suffix}"), image.clip(0, 255).astype(np.uint8))


def plain_loop(folder: Path) -> None:
    probe = cv2.imread(str(folder / "probe.png"), cv2.IMREAD_UNCHANGED)
    with (folder / "plain.csv").open("w", newline="") as file:
        for path in sorted((folder / "images").iterdir()):
            scores = cv2.matchTemplate(
                cv2.imread(str(path), cv2.IMREAD_UNCHANGED), probe, cv2.TM_CCOEFF_NORMED
            )
            is_peak = (scores == cv2.dilate(scores, np.ones((15, 15), np.uint8))) & (scores > 0.5)
            csv.writer(file).writerows((path.name, y, x, scores[y, x]) for y, x in np.argwhere(is_peak))


def arguments_for(folder: Path) -> list[str]:
    files = ["--probe", str(folder / "probe.png"), "--output", str(folder / "matches.csv")]
    return ["match", str(folder / "images"), *files, "--overwrite", "--quiet"]


def ours(folder: Path) -> None:
    if command(arguments_for(folder)):
        raise SystemExit("The run failed.")


def timed(call: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and how many cores were busy on average."""
    start, used = time.perf_counter(), time.process_time()
    call()
    seconds = time.perf_counter() - start
    return seconds, (time.process_time() - used) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=2, help="the quickest is reported")
    options = parser.parse_args()
    print(f"| {options.images} images | plain loop | ours | ratio | cores busy | with start-up |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, suffix, grey in (("RGB PNG", ".png", False), ("grey TIFF", ".tif", True)):
        with tempfile.TemporaryDirectory() as temporary:
            write_folder(folder := Path(temporary), options.images, suffix, grey=grey)
            line = [sys.executable, "-m", "napari_asplund", *arguments_for(folder)]
            rounds = [
                [timed(partial(run, folder)) for run in (plain_loop, ours)] for _ in range(options.rounds)
            ]
            (plain, _), (seconds, cores) = map(min, zip(*rounds, strict=True))
            whole, _ = timed(partial(subprocess.run, line, check=True))
        figures = f"{plain:.1f} s | {seconds:.1f} s | {seconds / plain:.2f} | {cores:.1f} | {whole:.1f} s"
        print(f"| {name} | {figures} |")


if __name__ == "__main__":
    main()
