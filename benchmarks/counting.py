"""Count real objects from examples and after teaching, and judge the estimate.

python benchmarks/counting.py FOLDER [--trials 6]

benchmarks/labelled.py says what FOLDER holds, and docs/benchmarks.md gives the method.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from labelled import Picture, Trial, Verdicts, draw_trial, figures, markdown
from threadpoolctl import threadpool_limits

from napari_asplund import Probe, ask, find_matches, learn
from napari_asplund.core.search import prepare_search

LEVELS = np.arange(0.1, 0.85, 0.01)
QUESTIONS = 12


@dataclass(frozen=True)
class Counted:
    verdicts: list[Verdicts]
    thresholds: list[float]

    def figures(self) -> dict[str, float]:
        best = max(figures(self.verdicts, level)["F1"] for level in LEVELS)
        return figures(self.verdicts, self.thresholds) | {"best": best}


def counted(pictures: list[Picture], probe: Probe) -> Counted:
    usual = np.median(np.concatenate([picture.sides[picture.whole].prod(axis=1) for picture in pictures]))
    result = Counted([], [])
    for picture in pictures:
        search = prepare_search(picture.pixels, probe, None, {"threshold": 0.85, "threads": 1})
        result.verdicts.append(Verdicts.of(search.run(), picture, usual))
        result.thresholds.append(search.default_threshold)
    return result


def drifted(trial: Trial) -> list[Picture]:
    """From half to twice as thick or, in the exposure model, from a quarter as bright to as bright."""
    changed = []
    for picture, times in zip(
        trial.counted, np.resize([0.5, 2, 0.7, 1.4, 1], len(trial.counted)), strict=True
    ):
        thicker = trial.options["model"] == "thickness"
        pixels = 255 * (picture.pixels / 255) ** times if thicker else picture.pixels * times / 2
        changed.append(replace(picture, pixels=np.rint(pixels).astype(picture.pixels.dtype)))
    return changed


def corrected(trial: Trial, count: int) -> Probe:
    """With so many of its own mistakes put right, chosen at random, and no area marked."""
    probe, mistakes = trial.probe(), []
    for number, (picture, _, _) in enumerate(trial.marked[:6]):
        places = find_matches(picture.pixels, probe, threads=1)[["axis-0", "axis-1"]].to_numpy()
        claims = picture.claims(places)
        missed = picture.centres[np.setdiff1d(np.flatnonzero(picture.whole), claims)]
        mistakes += [(number, False, *place) for place in places[claims < 0]] + [
            (number, True, *p) for p in missed
        ]
    chosen = np.random.default_rng(0).permutation(np.reshape(mistakes, (-1, 4)))[:count]
    for number in np.unique(chosen[:, 0]):
        rows = chosen[chosen[:, 0] == number]
        points, rejected = (rows[rows[:, 1] == verdict, 2:] for verdict in (1, 0))
        probe = learn(trial.marked[int(number)][0].pixels, probe, points, rejected=rejected, threads=1)
    return probe


def asked(trial: Trial) -> Probe:
    """After a dozen questions, from the marked pictures in turn."""
    probe = trial.probe()
    for turn in range(QUESTIONS):
        picture = trial.marked[turn % len(trial.marked)][0]
        place = ask(picture.pixels, probe, threads=1)[["axis-0", "axis-1"]].to_numpy()[:1]
        if len(place):
            is_object = picture.claims(place) >= 0
            probe = learn(picture.pixels, probe, place[is_object], rejected=place[~is_object], threads=1)
    return probe


def run_trial(folder: Path, seed: int) -> tuple[dict[str, Counted], Any]:
    trial = draw_trial(folder, seed)
    taught = trial.taught()
    probes = {"one example": trial.probe(1), "three examples": trial.probe()}
    probes |= {"asked": asked(trial), "taught": taught}
    results = {name: counted(trial.counted, probe) for name, probe in probes.items()}
    return results | {"taught, with drift": counted(drifted(trial), taught)}, taught.estimate


def quietly() -> None:
    warnings.simplefilter("ignore")
    threadpool_limits(1)


def over_trials(
    function: Callable[[Path, int], Any], folder: Path, trials: int
) -> tuple[list[str], list[Any]]:
    """Each trial's set and result."""
    jobs = [(about.parent, seed) for about in sorted(folder.glob("*/about.json")) for seed in range(trials)]
    if not jobs:
        raise SystemExit(f"{folder} holds no set. Each needs a folder with an about.json.")
    with ProcessPoolExecutor(initializer=quietly) as pool:
        return [path.name for path, _ in jobs], list(pool.map(function, *zip(*jobs, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=6)
    arguments = parser.parse_args()
    sets, outcomes = over_trials(run_trial, arguments.folder, arguments.trials)
    results, estimates = zip(*outcomes, strict=True)
    rows = {name: pd.DataFrame([result[name].figures() for result in results], sets) for name in results[0]}
    means = {name: table.groupby(level=0).mean() for name, table in rows.items()}

    for figure in ("F1", "error", "wild"):
        table = pd.DataFrame({name: table[figure] for name, table in means.items()}).T
        print(markdown(table.assign(mean=table.mean(axis=1)), figure))
    print(markdown(pd.DataFrame({name: table.mean()[["best", "cut"]] for name, table in means.items()}).T))
    for figure in ("precision", "recall"):
        off = np.array([getattr(estimate, figure) for estimate in estimates], float) - rows["taught"][figure]
        print(
            f"{figure} overestimated, {off.count()} trials: {off.mean():+.2f} in the mean, "
            f"{off.abs().median():.2f} typically, {off.max():+.2f} at worst"
        )


if __name__ == "__main__":
    main()
