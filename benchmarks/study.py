"""Open and correct a study of 2,000 images and a million matches, beside one of a single image.

It opens real windows. Without a desktop: xvfb-run -s "-screen 0 1366x768x24" python benchmarks/study.py
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import tifffile

from napari_asplund import Probe
from napari_asplund.images import discover
from napari_asplund.study import Opener, Store, Study, count_many

SIDE = 23  # spots, so that an image has 529


def spots() -> np.ndarray:
    rng, spot = np.random.default_rng(0), np.exp(-np.square(np.indices((16, 16)) - 8).sum(axis=0) / 12)
    return rng.poisson(100 + np.kron(rng.uniform(500, 900, (SIDE, SIDE)), spot)).astype(np.uint16)


def write_study(folder: Path, images: int) -> Path:
    """One image is searched. The others are copies of its file, each with its own copy of the matches."""
    folder.mkdir()
    tifffile.imwrite(folder / "0.tif", pixels := spots())
    for number in range(1, images):
        shutil.copy2(folder / "0.tif", folder / f"{number}.tif")
    study = Study(Store(folder / "s.asplund"))
    study.load(Probe(pixels[1:16, 1:16], model="exposure", threshold=0.6), "spot")
    numbers = study.add_files(discover([str(folder)], (), None, lambda _: False, lambda _: None).images)
    (first,) = count_many(study.contents, study.contents.in_order()[:1], Opener(), str, lambda _: None)
    count, search = first.count, first.count.search
    for number in numbers:
        count.search = replace(search, matches=uuid.uuid4().hex)
        study.take(replace(first, number=number))
    study.store.close()
    return folder / "s.asplund"


def measure(path: Path) -> None:
    """Print a row of the table. Each study has a process of its own."""
    import napari
    from qtpy.QtTest import QTest

    from napari_asplund.plugin.find.following import FindFollower

    def timed(act: Callable[[], object], busy: Callable[[], bool]) -> float:
        start = time.perf_counter()
        act()
        while busy():
            QTest.qWait(1)
        QTest.qWait(0)
        return time.perf_counter() - start

    def is_busy() -> bool:
        return session.scheduler.is_busy

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.window.add_plugin_dock_widget("napari-asplund", "Find objects")
    files, session, process = FindFollower.of(viewer).files, FindFollower.of(viewer).session, psutil.Process()
    timed(lambda: None, is_busy)
    empty, study = process.memory_info().rss, session.study
    listed = timed(lambda: files.open(path), lambda: not study.contents.images)
    shown = listed + timed(lambda: None, lambda: session.layers.shown is None)
    timed(lambda: None, is_busy)
    memory, images = process.memory_info().rss - empty, study.contents.images.values()
    matches, drawn, saved = sum(image.summary.count for image in images), [], []
    for place in study.count.places[:42:2]:
        drawn.append(
            timed(lambda at=place: session.correcting.click(at), lambda: session.layers.drawing.is_active)
        )
        timed(lambda: None, is_busy)
    for place in study.count.places[:42:2]:
        saved.append(
            timed(lambda at=place: (session.correcting.click(at), study.store.flush()), lambda: False)
        )
        timed(lambda: None, is_busy)
    times = " | ".join(f"{1000 * statistics.median(each):.0f}" for each in (drawn, saved))
    size = path.stat().st_size / 1e6
    print(
        f"| {len(images):,} | {matches:,} | {size:.1f} | {listed:.2f} | {shown:.2f} | "
        f"{memory / 1e6:.0f} | {times} |",
        flush=True,
    )
    viewer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=2000)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(options.measure)
        return
    columns = [
        "images",
        "matches",
        "file, MB",
        "open, s",
        "first count drawn, s",
        "memory over an empty study, MB",
    ]
    columns += ["a correction drawn, ms", "and on disk, ms"]
    print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|", flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        for images in (1, options.images):
            path = write_study(Path(temporary, str(images)), images)
            subprocess.run(
                [sys.executable, __file__, "--measure", str(path)],
                check=True,
                env=os.environ | {"XDG_DATA_HOME": temporary},
            )


if __name__ == "__main__":
    main()
