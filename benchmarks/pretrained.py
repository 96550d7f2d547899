"""Pretrained features beside the built-in ones: counts, drift, time and the flag; and ten corrections.

python benchmarks/pretrained.py FOLDER [--trials 2]
python benchmarks/pretrained.py --slide

FOLDER is as for benchmarks/counting.py. The weights are downloaded.
"""

import argparse
import resource
import time
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from counting import corrected, drifted, over_trials, quietly
from labelled import Picture, Verdicts, draw_trial, figures, markdown
from skimage import data

from napari_asplund import Probe, find_matches, learn
from napari_asplund.core.learning import fitted
from napari_asplund.core.probes import settings_for, taught, teaching_of
from napari_asplund.core.search import prepare_search

FEATURES = ("built-in", "pretrained")


def counted(pictures: list[Picture], probe: Probe) -> tuple[dict[str, float], list[dict[str, Any]]]:
    """The figures of all the pictures, and a row for each."""
    usual = np.median(np.concatenate([picture.sides[picture.whole].prod(axis=1) for picture in pictures]))
    verdicts, rows = [], []
    for picture in pictures:
        start = time.process_time()
        table = (search := prepare_search(picture.pixels, probe, None, {"threads": 1})).run()
        row = {"seconds": time.process_time() - start, "flagged": search.is_unlike_marked}
        verdicts.append(Verdicts.of(table, picture, usual))
        claims = picture.claims(table[["axis-0", "axis-1"]].to_numpy())
        rows.append(
            row | {"found": np.append(picture.whole, True)[claims].sum(), "true": picture.whole.sum()}
        )
    return figures(verdicts, 1.0), rows


def run_trial(folder: Path, seed: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    trial, images = draw_trial(folder, seed), []
    results = {
        "three examples": counted(trial.counted, trial.probe())[0],
        "ten corrections": counted(trial.counted, corrected(trial, 10))[0],
    }
    marked = trial.taught()
    for features in FEATURES:
        settings, start = settings_for(marked, {"features": features}), time.process_time()
        probe = taught(marked, fitted(marked, teaching_of(marked).lessons, settings), settings)
        learning = time.process_time() - start
        own, rows = counted(trial.counted, probe)
        results[features] = own | {
            "learning, s": learning,
            "search, s": np.mean([r["seconds"] for r in rows]),
        }
        images += [row | {"features": features} for row in rows]
    return results | {"pretrained, with drift": counted(drifted(trial), probe)[0]}, images


def slide(side: int = 1536) -> None:
    """A lazy image of tissue, whose nuclei are 12 pixels wide."""
    image, area = data.immunohistochemistry(), np.s_[225:425, 225:425]
    probe = Probe(image[283:300, 309:326], channel_axis=-1)
    points = find_matches(image, probe, region=area)
    lazy = da.tile(da.from_array(image), (side // 512, side // 512, 1))
    for features in FEATURES:
        own, start = learn(image, probe, points, region=area, features=features), time.process_time()
        found = len(find_matches(lazy, own, threads=2))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"{features}: {found:,} in {side} x {side}, {time.process_time() - start:.0f} s, peak {peak:.0f} "
            "MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--slide", action="store_true", help="the time and memory of a large lazy image")
    arguments = parser.parse_args()
    if arguments.slide or arguments.folder is None:
        quietly()
        slide()
        return
    sets, outcomes = over_trials(run_trial, arguments.folder, arguments.trials)
    results, images = zip(*outcomes, strict=True)
    rows = {name: pd.DataFrame([result[name] for result in results], sets) for name in results[0]}
    table = pd.DataFrame({name: own["F1"].groupby(level=0).mean() for name, own in rows.items()}).T
    print(markdown(table.assign(mean=table.mean(axis=1)), "F1"))
    means = pd.DataFrame({name: own.mean() for name, own in rows.items()}).T
    print(markdown(means[["error", "wild", "cut", "learning, s", "search, s"]]))
    for features, own in pd.DataFrame([row for rows in images for row in rows]).groupby("features"):
        off, wild = (
            (own["found"] - own["true"]).abs(),
            ~own["found"].between(own["true"] / 2, 2 * own["true"]),
        )
        groups = {
            "wild": wild,
            "wild by 3 or more": wild & (off >= 3),
            "within 20 %": off <= 0.2 * own["true"],
        }
        shares = (f"{own['flagged'][part].sum()} of {part.sum()} {name}" for name, part in groups.items())
        print(f"{features}, flagged: {'; '.join(shares)}")


if __name__ == "__main__":
    main()
