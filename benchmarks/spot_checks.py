"""How well a few minutes of spot checks correct a study's total, and how often its interval holds.

python benchmarks/spot_checks.py FOLDER [--trials 3]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from counting import over_trials
from labelled import draw_trial, markdown

from napari_asplund import SpotCheck, find_matches

COPIES, AREAS, SEEDS = 10, 25, 60


def run_trial(folder: Path, seed: int) -> dict[str, float]:
    trial = draw_trial(folder, seed)
    probe, pictures = trial.taught(), trial.counted * COPIES
    tables = [find_matches(picture.pixels, probe, threads=1) for picture in trial.counted] * COPIES
    true, totals = sum(len(picture.centres) for picture in pictures), []
    for draw in range(SEEDS):
        check = SpotCheck(tables, [picture.pixels.shape[:2] for picture in pictures], seed=draw)
        for _ in range(AREAS):
            image, box = check.next_area()
            centres, (start, stop) = pictures[image].centres, np.transpose([(p.start, p.stop) for p in box])
            check.record(centres[((centres >= start) & (centres < stop)).all(axis=1)])
        totals.append(list(vars(check.total).values()))
    value, low, high = np.transpose(totals) / true
    return {
        "error before": abs(sum(map(len, tables)) / true - 1),
        "error after": np.abs(value - 1).mean(),
        "intervals that hold": ((low <= 1) & (high >= 1)).mean(),
        "half-width": np.median(high - low) / 2,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=3)
    arguments = parser.parse_args()
    sets, figures = over_trials(run_trial, arguments.folder, arguments.trials)
    table = pd.DataFrame(figures, sets).groupby(level=0).mean().T
    print(markdown(table.assign(mean=table.mean(axis=1))))


if __name__ == "__main__":
    main()
