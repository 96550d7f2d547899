"""Score counts of several kinds at once, on labelled sets whose tables end with a column `kind`.

python benchmarks/kinds.py FOLDER [--trials 6]
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from counting import over_trials
from labelled import Picture, examples_in, markdown, read

from napari_asplund import Probe, find_matches, learn

MARKS, COUNTED = 60, 8


def kinds_in(table: Path) -> Any:
    return pd.read_csv(table)["kind"].to_numpy(str)


def of_kind(table: Path, kind: str) -> Picture:
    picture, own = read(table), kinds_in(table) == kind
    return Picture(picture.pixels, picture.centres[own], picture.boxes[own])


def figures(probe: Probe, tables: list[Path]) -> dict[str, float]:
    kinds = sorted(set(probe.labels))
    right, found, true = np.zeros((3, len(tables), len(kinds)))
    for row, table in enumerate(tables):
        matches = find_matches(read(table).pixels, probe, threads=1)
        for column, kind in enumerate(kinds):
            claims = of_kind(table, kind).claims(
                matches[matches["label"] == kind][["axis-0", "axis-1"]].to_numpy()
            )
            right[row, column], found[row, column] = (claims >= 0).sum(), len(claims)
            true[row, column] = (kinds_in(table) == kind).sum()
    shares = [counts[:, 0] / np.maximum(counts.sum(axis=1), 1) for counts in (found, true)]
    scores = 2 * right.sum(axis=0) / np.maximum((found + true).sum(axis=0), 1)
    return {"F1": scores.mean(), "error of the share": np.abs(np.subtract(*shares)).mean()}


def run_trial(folder: Path, seed: int) -> dict[tuple[str, str], float]:
    about, rng = json.loads((folder / "about.json").read_text("utf-8")), np.random.default_rng(100 + seed)
    tables, marked = list(rng.permutation(sorted(folder.glob("*/*.csv")))), []
    examples: dict[str, list[Any]] = {kind: [] for table in tables for kind in kinds_in(table).tolist()}
    while sum(len(kinds_in(table)) for table in marked) < MARKS or min(map(len, examples.values())) < 3:
        marked.append(table := tables.pop())
        for kind, own in examples.items():
            own += examples_in(of_kind(table, kind), rng)[: 3 - len(own)]
    labels, options = (
        [kind for kind in examples for _ in range(3)],
        {name: about[name] for name in ("model", "channel_axis")},
    )
    probe = taught = Probe(
        [example for own in examples.values() for example in own], labels=labels, **options
    )
    for table in marked:
        points = pd.DataFrame(read(table).centres).add_prefix("axis-").assign(label=kinds_in(table))
        taught = learn(read(table).pixels, taught, points, region=np.s_[:, :], threads=1)
    each = {"examples": figures(probe, tables[:COUNTED]), "taught": figures(taught, tables[:COUNTED])}
    return {(row, name): value for row, own in each.items() for name, value in own.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=6)
    arguments = parser.parse_args()
    sets, results = over_trials(run_trial, arguments.folder, arguments.trials)
    table = pd.DataFrame(results, sets).groupby(level=0).mean()
    print(markdown(table.rename(columns=": ".join)))


if __name__ == "__main__":
    main()
