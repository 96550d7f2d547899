"""Time a folder of images beside a plain loop of reading, cv2.matchTemplate and peak picking.

python benchmarks/folder.py [--images 200] [--rounds 2] [--sets FOLDER]
"""

import argparse
import csv
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
from labelled import draw_trial
from skimage import data

from napari_asplund.cli import main as command
from napari_asplund.core.arrays import available_cores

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


def link_set(folder: Path, source: Path, count: int) -> None:
    """A labelled set's own files, over and over, and one of its objects as the probe."""
    trial = draw_trial(source, 0)
    example = trial.examples[0]
    (folder / "images").mkdir()
    cv2.imwrite(str(folder / "probe.png"), example[..., ::-1] if example.ndim == 3 else example)
    group = min({table.parent for table in source.glob("*/*.csv")})
    files = [
        file
        for table in sorted(group.glob("*.csv"))
        for end in (".png", ".jpg")
        if (file := table.with_suffix(end)).exists()
    ]
    for number, file in zip(range(count), itertools.cycle(files)):
        shutil.copy(file, folder / "images" / f"{number}{file.suffix}")


def plain_loop(folder: Path, wanted: dict[str, int] | None = None, threads: int = 1) -> None:
    """The peaks above 0.5; or, of each image, as many as are `wanted`."""

    def rows_of(path: Path) -> list[tuple[str, int, int, float]]:
        image = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        pair = (image, probe) if image.dtype == np.uint8 else (np.float32(image), np.float32(probe))
        scores = cv2.matchTemplate(*pair, cv2.TM_CCOEFF_NORMED)
        is_peak = scores == cv2.dilate(scores, np.ones((len(probe) // 2,) * 2, np.uint8))
        peaks = np.argwhere(is_peak & (scores > 0.5) if wanted is None else is_peak)
        if wanted is not None:
            peaks = peaks[np.argsort(-scores[*peaks.T])[: wanted[path.name]]]
        return [(path.name, y, x, scores[y, x]) for y, x in peaks]

    probe, paths = (
        cv2.imread(str(folder / "probe.png"), cv2.IMREAD_UNCHANGED),
        sorted((folder / "images").iterdir()),
    )
    with (folder / "plain.csv").open("w", newline="") as file, ThreadPoolExecutor(threads) as pool:
        for rows in (pool.map if threads > 1 else map)(rows_of, paths):
            csv.writer(file).writerows(rows)


def arguments_for(folder: Path, model: str = "thickness") -> list[str]:
    files = ["--probe", str(folder / "probe.png"), "--output", str(folder / "matches.csv")]
    return ["match", str(folder / "images"), *files, "--model", model, "--overwrite", "--quiet"]


def ours(folder: Path, model: str = "thickness") -> None:
    if command(arguments_for(folder, model)):
        raise SystemExit("The run failed.")


def timed(call: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and how many cores were busy on average, in this process and its children."""
    start, used = time.perf_counter(), sum(os.times()[:4])
    call()
    seconds = time.perf_counter() - start
    return seconds, (sum(os.times()[:4]) - used) / seconds


def print_row(name: str, folder: Path, model: str, rounds: int) -> None:
    ours(folder, model)
    wanted = pd.read_csv(folder / "matches_counts.csv", index_col="file")["count"].to_dict()
    loops = [partial(plain_loop, folder, *how) for how in ((), (wanted,), (wanted, available_cores()))]
    times = [[timed(call) for call in (partial(ours, folder, model), *loops)] for _ in range(rounds)]
    (seconds, cores), *others = map(min, zip(*times, strict=True))
    ratios = " | ".join(f"{seconds / other:.1f}" for other, _ in others)
    figures = f"{np.mean(list(wanted.values())):.0f} | {1000 * seconds / len(wanted):.0f} | {cores:.1f}"
    print(f"| {name} | {figures} | {ratios} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=2, help="the quickest is reported")
    parser.add_argument("--sets", type=Path, help="a folder of labelled sets, as for counting.py")
    options = parser.parse_args()
    print(
        "| images | matches in each | ours, ms each | cores busy | over the plain loop | with as many "
        "matches | and on both cores |"
    )
    print("|" + " --- |" * 7)
    for name, suffix, grey in (("tissue, RGB PNG", ".png", False), ("tissue, grey TIFF", ".tif", True)):
        with tempfile.TemporaryDirectory() as temporary:
            write_folder(folder := Path(temporary), options.images, suffix, grey=grey)
            print_row(name, folder, "thickness", options.rounds)
    for about in sorted(options.sets.glob("*/about.json")) if options.sets else ():
        with tempfile.TemporaryDirectory() as temporary:
            link_set(folder := Path(temporary), about.parent, options.images // 4)
            print_row(about.parent.name, folder, json.loads(about.read_bytes())["model"], options.rounds)
    with tempfile.TemporaryDirectory() as temporary:
        write_folder(folder := Path(temporary), 1, ".png", grey=False)
        line = [sys.executable, "-m", "napari_asplund", *arguments_for(folder)]
        print(
            f"\nStarting the command, for one image: "
            f"{timed(partial(subprocess.run, line, check=True))[0]:.1f} s"
        )


if __name__ == "__main__":
    main()
