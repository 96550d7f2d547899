"""Time the map and the search beside other libraries, as ratios to cv2.matchTemplate in the same run.

python benchmarks/speed.py [--quick]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import diplib as dip
import numpy as np
from scipy import ndimage
from skimage import data
from skimage.feature import match_template

from napari_asplund import Probe, distance_map, find_matches, learn
from napari_asplund.core.engines import compiled

Array = np.ndarray
SIDES = (15, 31, 63, 127, 255)
RGB = {"channel_axis": -1}
# A nucleus with its surroundings, a face, and retinal vessels.
PROBE_CENTRES = ((291, 317), (120, 736), (760, 200))


def mosaic() -> Array:
    """1024 x 1024 RGB, from four real pictures that ship with scikit-image."""
    top = [data.immunohistochemistry(), data.astronaut()]
    bottom = [data.retina()[400:912, 400:912], data.hubble_deep_field()[:512, :512]]
    return np.vstack([np.hstack(top), np.hstack(bottom)])


def probes(image: Array, side: int) -> list[Array]:
    return [image[max(y - side // 2, 0) :, x - side // 2 :][:side, :side].copy() for y, x in PROBE_CENTRES]


def seconds(call: Callable[[], Any], budget: float = 0.6) -> float:
    """The median of as many warm runs as fit in the budget. A slow call is timed once."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:] or times)


def opencv(image: Array, probe: Array, **options: Any) -> Array:
    return cv2.matchTemplate(image, probe, cv2.TM_CCOEFF_NORMED, **options)


def disc(side: int) -> Array:
    return np.hypot(*(np.indices((side, side)) - side // 2)) <= side / 2


def by_morphology(erode: Callable[[Array, Array], Array], image: Array, probe: Array) -> Array:
    """The strict map from another library's non-flat erosion."""
    u, p = (
        np.log(np.maximum(-np.log((a + np.float32(1)) / 256), 1 / 512)).transpose(2, 0, 1)
        for a in (image, probe)
    )
    lo = np.min([erode(a.copy(), b.copy()) for a, b in zip(u, p, strict=True)], axis=0)
    return -np.min([erode(-a, -b) for a, b in zip(u, p, strict=True)], axis=0) - lo


def scipy_erosion(u: Array, p: Array) -> Array:
    return ndimage.grey_erosion(u, structure=p)


def diplib_erosion(u: Array, p: Array) -> Array:
    return np.asarray(dip.Erosion(dip.Image(u), dip.SE(dip.Image(p))))


# name: (call, the largest probe worth waiting for)
OURS = {
    "`distance_map`, strict": (partial(distance_map, **RGB), 127),
    "`distance_map`, keep=0.7": (partial(distance_map, keep=0.7, **RGB), 127),
    "`distance_map`, keep=0.8": (partial(distance_map, keep=0.8, **RGB), 127),
    "`distance_map`, keep=0.8, samples=128": (partial(distance_map, keep=0.8, samples=128, **RGB), 255),
    "`distance_map`, keep=0.98": (partial(distance_map, keep=0.98, **RGB), 127),
    "`distance_map`, keep=0.98, optimal": (partial(distance_map, keep=0.98, discard="optimal", **RGB), 127),
    "`distance_map`, strict, round mask": (lambda i, p: distance_map(i, p, mask=disc(len(p)), **RGB), 127),
    "`find_matches`, 50 matches": (partial(find_matches, max_matches=50, **RGB), 127),
    "`find_matches`, automatic threshold": (partial(find_matches, **RGB), 127),
}
OTHERS = {
    "OpenCV, round mask": (lambda i, p: opencv(i, p, mask=disc(len(p)).astype(np.uint8)), 127),
    "scikit-image `match_template`": (match_template, 127),
    "our NumPy engine, strict": (partial(distance_map, engine="numpy", **RGB), 63),
    "DIPlib grey morphology, strict": (partial(by_morphology, diplib_erosion), 63),
    "SciPy grey morphology, strict": (partial(by_morphology, scipy_erosion), 31),
}


def ratio(call: Callable[[Array, Array], Any], image: Array, probe: Array) -> float:
    return seconds(partial(call, image, probe)) / seconds(partial(opencv, image, probe), 0.35)


def print_ratios(image: Array, quick: bool) -> None:
    print("| call |", " | ".join(f"{side} px" for side in SIDES), "|\n|" + " --- |" * 6)
    times = (seconds(partial(opencv, image, probes(image, side)[0])) for side in SIDES)
    print("| `cv2.matchTemplate`, in seconds |", " | ".join(f"{t:.3f}" for t in times), "|")
    for name, (call, largest) in (OURS if quick else OURS | OTHERS).items():
        call(image[:200, :200], probes(image, 31)[0])
        cells = []
        for side in SIDES:
            # Our time depends on the probe's content; the others' does not.
            chosen = probes(image, side)[: 3 if name in OURS else 1]
            ratios = (
                [ratio(call, image, p) for p in chosen]
                if side <= (31 if quick and "keep" in name else largest)
                else []
            )
            cells.append(
                f"{statistics.mean(ratios):.{1 if max(ratios) > 3 else 2}f}" if ratios else "not run"
            )
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def print_turns_and_learning(image: Array) -> None:
    turns = [
        seconds(partial(find_matches, image, probe, rotations=range(0, 360, 30), max_matches=50, **RGB))
        / seconds(partial(find_matches, image, probe, max_matches=50, **RGB))
        for probe in probes(image, 31)
    ]
    print(f"\nTwelve turns over one pose, 31 px: {statistics.mean(turns):.1f}")

    # Enlarged, so that a nucleus fills a box of 31 px.
    tissue = cv2.resize(data.immunohistochemistry(), None, fx=2, fy=2)
    probe = Probe(tissue[567:598, 619:650], **RGB)
    area = np.s_[450:850, 450:850]
    marks = find_matches(tissue, probe, region=area, max_matches=40)
    teach = partial(learn, tissue, probe, marks, region=area)
    print(f"Learning from {len(marks)} marks: {seconds(teach, 3):.2f} s")
    taught, reference = teach(), seconds(partial(opencv, tissue, probe.examples[0]))
    print(
        f"A taught search over OpenCV's: {seconds(partial(find_matches, tissue, taught), 2) / reference:.1f}"
    )


def print_scaling(image: Array) -> None:
    def timed(image: Array, probe: Array, **options: Any) -> float:
        return seconds(partial(distance_map, image, probe, **RGB, **options), 1.5)

    def line(name: str, *ratios: float) -> None:
        print(f"| {name} |", " | ".join(f"{ratio:.2f}" for ratio in ratios), "|", flush=True)

    probe, rules = probes(image, 31)[0], ({}, {"keep": 0.7}, {"keep": 0.8, "samples": 128})
    plain = [timed(image, probe, **rule) for rule in rules]
    print("\n| time over that of the 31 px map | strict | keep=0.7 | sampled |\n| --- | --- | --- | --- |")
    rng, large = np.random.default_rng(0), np.tile(image, (2, 5, 1))
    many = np.concatenate([np.roll(image, shift, 0) for shift in range(14)], axis=-1)[..., :40]
    volume = np.stack([np.roll(image[:256, 256:512], shift, 0) for shift in range(20)])
    for name, pixels, example, options in (
        ("one thread", image, probe, {"threads": 1}),
        ("ten times the pixels", large, probe, {}),
        ("uint16", image * np.uint16(257), probe * np.uint16(257), {}),
        ("float32", image / np.float32(255), probe / np.float32(255), {}),
        ("40 channels (13 times the samples)", many, probes(many, 31)[0], {}),
        ("a volume, with a 5 x 14 x 14 probe", volume, volume[8:13, 100:114, 100:114], {}),
        (
            "white noise",
            rng.integers(1, 255, image.shape, np.uint8),
            rng.integers(1, 255, probe.shape, np.uint8),
            {},
        ),
    ):
        line(
            name,
            *(timed(pixels, example, **options, **rule) / t for rule, t in zip(rules, plain, strict=True)),
        )

    noise = rng.integers(1, 255, image.shape, np.uint8)
    pruned, worth = [timed(noise, probes(noise, side)[0]) for side in SIDES[1:4]], compiled.worth_pruning
    compiled.worth_pruning = lambda shape: False
    unpruned = [timed(noise, probes(noise, side)[0]) for side in SIDES[1:4]]
    compiled.worth_pruning = worth
    print(
        "\nWhite noise over the unpruned kernel, at 31, 63 and 127 px:", np.divide(pruned, unpruned).round(2)
    )

    tracemalloc.start()
    result = distance_map(large, probes(image, 127)[0], **RGB)
    working = tracemalloc.get_traced_memory()[1] - result.nbytes
    print(f"Working memory at 10 megapixels, 127 px: {working / 1e6:.0f} MB")
    tracemalloc.stop()


def print_start_up() -> None:
    code = (
        "from skimage import data; import time; image = data.astronaut(); start = time.perf_counter()\n"
        "import napari_asplund as na; na.{}(image, image[100:131, 200:231], channel_axis=-1)\n"
        "print(round(time.perf_counter() - start, 1))"
    )
    for function in ("distance_map", "find_matches"):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = (
                [sys.executable, "-c", code.format(function)],
                os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            first, later = (
                subprocess.check_output(command, env=environment, text=True).strip() for _ in range(2)
            )
        print(f"Import and first `{function}`: {first} s after installing, {later} s in a later process")


def print_command() -> None:
    """On one small image, beside importing the libraries that a search needs."""
    with tempfile.TemporaryDirectory() as folder:
        tissue = data.immunohistochemistry()
        for name, pixels in (("a", tissue), ("p", tissue[276:307, 302:333])):
            cv2.imwrite(f"{folder}/{name}.png", pixels)
        run = partial(subprocess.run, cwd=folder, check=True)
        match = [
            "-m",
            "napari_asplund",
            "match",
            "a.png",
            "--probe",
            "p.png",
            "--output",
            "m.csv",
            "--overwrite",
            "--quiet",
        ]
        libraries = "import numba, numpy, pandas, PIL.Image, scipy.ndimage, scipy.spatial, tifffile"
        ours, theirs = (
            seconds(partial(run, [sys.executable, *words]), 6) for words in (match, ["-c", libraries])
        )
    print(
        f"The command on one image of 512 x 512: {ours:.2f} s, {ours / theirs:.2f} of importing its libraries"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only our own calls, and no large tolerant maps")
    quick, image = parser.parse_args().quick, mosaic()
    print_ratios(image, quick)
    print_turns_and_learning(image)
    if not quick:
        print_scaling(image)
        print_start_up()
        print_command()


if __name__ == "__main__":
    main()
