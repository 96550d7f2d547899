"""Labelled sets of images, trials drawn from them, and how a table of matches is judged.

A set is a folder with an about.json (`model`, `channel_axis`) and groups of images in subfolders. NAME.csv
has a row for each object of NAME.png or NAME.jpg: its centre, and its box's top, left, bottom and right.
"""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from napari_asplund import Probe, learn

Array = np.ndarray
MARKS, MOST_MARKED_IMAGES = 40, 12


@dataclass(frozen=True)
class Picture:
    pixels: Array
    centres: Array
    boxes: Array  # (objects, 2 corners, 2 axes)

    @property
    def sides(self) -> Array:
        return self.boxes[:, 1] - self.boxes[:, 0]

    @property
    def whole(self) -> Array:
        return ((self.boxes[:, 0] > 0) & (self.boxes[:, 1] < self.pixels.shape[:2])).all(axis=1)

    def claims(self, places: Array) -> Array:
        """The object that each place takes in turn, within half the object's size; -1 for none."""
        away = np.linalg.norm(places[:, None] - self.centres, axis=2) / (self.sides.mean(axis=1) / 2).clip(3)
        away, claims = np.pad(away, [(0, 0), (0, 1)], constant_values=1.000001), []
        for row in away:
            claims.append(row.argmin())
            away[:, claims[-1]] += 9 * (claims[-1] < len(self.centres))
        return np.where(np.array(claims, int) < len(self.centres), claims, -1).astype(int)


@functools.cache
def read(table: Path) -> Picture:
    file = next(path for ending in (".png", ".jpg") if (path := table.with_suffix(ending)).exists())
    numbers = pd.read_csv(table).iloc[:, :6].to_numpy(float)
    return Picture(np.asarray(Image.open(file)), numbers[:, :2], numbers[:, 2:].reshape(-1, 2, 2))


@dataclass(frozen=True)
class Trial:
    """Examples and marks come from `marked`, and objects are counted in `counted`."""

    examples: list[Array]
    options: dict[str, Any]
    marked: list[tuple[Picture, tuple[slice, slice], Array]]
    counted: list[Picture]

    def probe(self, examples: int = 3) -> Probe:
        return Probe(self.examples[:examples], **self.options)

    def taught(self) -> Probe:
        probe = self.probe()
        for picture, area, points in self.marked:
            probe = learn(picture.pixels, probe, points, region=area, threads=1)
        return probe


def draw_trial(folder: Path, seed: int) -> Trial:
    about, rng = json.loads((folder / "about.json").read_text("utf-8")), np.random.default_rng(100 + seed)
    groups = sorted({table.parent for table in folder.glob("*/*.csv")})
    pictures = [read(table) for table in rng.permutation(sorted(groups[seed % len(groups)].glob("*.csv")))]
    rare = np.mean([len(picture.centres) for picture in pictures]) < 5
    examples, marked, wanted = [], [], MARKS
    while len(pictures) > 1 and (len(examples) < 3 or (wanted > 10 and len(marked) < MOST_MARKED_IMAGES)):
        picture = pictures.pop()
        examples += examples_in(picture, rng)
        marked.append((picture, *_area(picture, max(wanted, 1), rng)))
        wanted -= len(marked[-1][2])
    options = {name: about[name] for name in ("model", "channel_axis")}
    return Trial(examples[:3], options, marked, pictures[: 20 if rare else 5])


def examples_in(picture: Picture, rng: np.random.Generator) -> list[Array]:
    """Objects of middling size, in boxes with an uneven rim."""
    rims = (picture.sides[:, None] * rng.uniform(0.06, 0.18, picture.boxes.shape)).clip(2) * [[-1], [1]]
    boxes = np.rint(picture.boxes + rims).astype(int)[np.argsort(picture.sides.prod(axis=1))]
    boxes = boxes[((boxes[:, 0] >= 0) & (boxes[:, 1] <= picture.pixels.shape[:2])).all(axis=1)]
    middling = rng.permutation(boxes[len(boxes) // 4 : len(boxes) - len(boxes) // 8])
    return [picture.pixels[top:bottom, left:right] for (top, left), (bottom, right) in middling[:3]]


def _area(picture: Picture, count: int, rng: np.random.Generator) -> tuple[Any, Array]:
    """A square round some object that holds `count` of them, or all of the picture; and the objects in it."""
    if len(picture.centres) <= count:
        return np.s_[:, :], picture.centres
    middle = rng.choice(picture.centres)
    reach = np.sort(np.abs(picture.centres - middle).max(axis=1))[count - 1] + 1
    start, stop = np.floor(middle - reach).clip(0).astype(int), np.ceil(middle + reach).astype(int)
    inside = ((picture.centres >= start) & (picture.centres < stop)).all(axis=1)
    return tuple(map(slice, start, stop)), picture.centres[inside]


@dataclass(frozen=True)
class Verdicts:
    """One picture's matches, best first. One on an object that the edge cuts is neither right nor wrong."""

    scores: Array
    right: Array
    wrong: Array
    on_half_shown: Array
    objects: int
    half_shown: int

    @classmethod
    def of(cls, table: pd.DataFrame, picture: Picture, usual_area: float) -> "Verdicts":
        claims = picture.claims(table[["axis-0", "axis-1"]].to_numpy())
        half = ~picture.whole & (picture.sides.prod(axis=1) >= usual_area / 2)
        right, on_half = (np.append(flags, False)[claims] for flags in (picture.whole, half))
        return cls(table["score"].to_numpy(), right, claims < 0, on_half, picture.whole.sum(), half.sum())


def figures(verdicts: list[Verdicts], thresholds: Any) -> dict[str, float]:
    """Over the pictures of a trial, each at its threshold."""
    rows = [
        (
            *(flags[v.scores <= cut].sum() for flags in (v.right, v.wrong, v.on_half_shown)),
            v.objects,
            v.half_shown,
        )
        for v, cut in zip(verdicts, np.broadcast_to(thresholds, len(verdicts)), strict=True)
    ]
    right, wrong, on_half, objects, half = np.transpose(rows)
    return {
        "F1": 2 * right.sum() / (right + wrong + objects).sum(),
        "error": np.abs(right + wrong - objects).sum() / objects.sum(),
        "wild": float(not 0.5 <= (right + wrong).sum() / objects.sum() <= 2),
        "cut": on_half.sum() / half.sum() if half.any() else np.nan,
        "precision": right.sum() / max((right + wrong).sum(), 1),
        "recall": right.sum() / objects.sum(),
    }


def markdown(table: pd.DataFrame, corner: str = "", decimals: int = 2) -> str:
    rows = [[corner, *table.columns], ["---"] * (1 + table.shape[1])]
    rows += [
        [name, *(f"{v:.{decimals}f}".replace("nan", "").removesuffix(".000") for v in values)]
        for name, values in table.iterrows()
    ]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
