"""Outlines as shapes for ImageJ and for QuPath. An object in a volume has a shape in each of its planes.

Both writers take labels, perhaps lazy, and their axis letters. Row i of `table` describes label i + 1, or
the label in its column ``object``. `sampling` gives, for labels on a pyramid's coarser level, the factor and
offset by which each axis letter's pixels lie on the finest.
"""

import json
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Progress
from ..atomic import replacing
from ..images import LevelSampling
from ..rendering import numbered_colour
from .planes import as_tzyx
from .polygons import Polygon, polygons

# The steps of a path in a composite ROI.
_MOVE, _LINE, _CLOSE = 0, 1, 4


def write_rois(
    labels: Any,
    path: Path,
    axes: str,
    *,
    table: pd.DataFrame | None = None,
    numbers: Any = None,
    sampling: LevelSampling | None = None,
    progress: Progress | None = None,
) -> None:
    """A zip for ImageJ's ROI Manager. A ROI is named by its label, its kind, its class and its plane."""
    rows = _LabelProperties(table, numbers)
    long = [letter for letter, size in zip("tz", as_tzyx(labels, axes).shape, strict=False) if size > 1]
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for label, plane, shapes in _shapes(labels, axes, sampling, progress):
            place = {letter.lower(): at for letter, at in plane.items() if letter in axes}
            names = ("".join(c if c.isalnum() else "_" for c in word) for word in rows.kind_and_class(label))
            words = [
                f"{rows.shown(label):05}",
                *names,
                *(f"{letter}{at + 1}" for letter, at in place.items()),
            ]
            name = "-".join(filter(None, words))
            rings = [ring for shape in shapes for ring in shape]
            archive.writestr(
                f"{name}.roi", _roi(rings, name, {a: at for a, at in place.items() if a in long})
            )


def write_geojson(
    labels: Any,
    path: Path,
    axes: str,
    *,
    table: pd.DataFrame | None = None,
    numbers: Any = None,
    sampling: LevelSampling | None = None,
    progress: Progress | None = None,
) -> None:
    """Detections for QuPath, in pixels, with their kind as their class and the table's numbers."""
    rows = _LabelProperties(table, numbers)
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for count, (label, plane, shapes) in enumerate(_shapes(labels, axes, sampling, progress)):
            closed = [[[*ring.tolist(), ring[0].tolist()] for ring in shape] for shape in shapes]
            geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": closed}
            if len(closed) == 1:
                geometry = {"type": "Polygon", "coordinates": closed[0]}
            if any(plane.values()):
                geometry["plane"] = {"c": -1, "z": plane["Z"], "t": plane["T"]}
            properties = {
                "objectType": "detection",
                "name": str(rows.shown(label)),
                "measurements": rows.numbers(label),
            }
            if classification := rows.classification(label):
                properties["classification"] = classification
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write(("," if count else "") + "\n" + json.dumps(feature, separators=(",", ":")))
        file.write("\n]}\n")


class _LabelProperties:
    """What a table says of each label."""

    def __init__(self, table: pd.DataFrame | None, numbers: Any) -> None:
        """`numbers` are what labels 1, 2, ... are called, if not that."""
        self._shown = numbers
        table = pd.DataFrame() if table is None else table
        self.row = {label: row for row, label in enumerate(table.get("object", range(1, len(table) + 1)))}
        kinds = table["label"].fillna("").tolist() if "label" in table else [""] * len(table)
        classes = table["class"].astype(object).fillna("") if "class" in table else [""] * len(table)
        self._names = [(str(kind), str(own)) for kind, own in zip(kinds, classes, strict=True)]
        # QuPath refuses a line break in a class, and parts a class from its parent by a colon.
        self.classes = [
            tuple(name for word in f"{kind}:{own}".split(":") if (name := " ".join(word.split())))
            for kind, own in self._names
        ]
        self.colours = {names: numbered_colour(at) for at, names in enumerate(sorted(set(self.classes)))}
        numeric = table.drop(columns=["label", "object"], errors="ignore").select_dtypes(["number", "bool"])
        self.names, self.values = list(map(str, numeric.columns)), numeric.to_numpy(float, na_value=np.nan)

    def shown(self, label: int) -> int:
        return label if self._shown is None else int(self._shown[label - 1])

    def kind_and_class(self, label: int) -> tuple[str, str]:
        return self._names[self.row[label]] if label in self.row else ("", "")

    def classification(self, label: int) -> dict[str, Any]:
        """QuPath refuses one that has no colour."""
        names = self.classes[self.row[label]] if label in self.row else ()
        colour = list(bytes.fromhex(self.colours[names][1:])) if names else []
        if len(names) > 1:
            return {"names": names, "color": colour}
        return {"name": names[0], "color": colour} if names else {}

    def numbers(self, label: int) -> dict[str, float]:
        values = self.values[self.row[label]].tolist() if label in self.row else []
        return {name: value for name, value in zip(self.names, values, strict=False) if math.isfinite(value)}


def _shapes(
    labels: Any, axes: str, sampling: LevelSampling | None, progress: Progress | None
) -> Iterator[tuple[int, dict[str, int], list[Polygon]]]:
    factors, offsets = np.transpose([(sampling or {}).get(letter, (1, 0)) for letter in "XYZ"])
    for label, t, z, shapes in polygons(as_tzyx(labels, axes), progress or (lambda share: None)):
        if (factors != 1).any() or offsets.any():
            # An offset is that of a pixel's centre, and a ring runs along its edges.
            shift = (offsets + (1 - factors) / 2)[:2]
            shapes = [[(ring * factors[:2] + shift).round(3) for ring in shape] for shape in shapes]
        yield label, {"T": t, "Z": math.floor(z * factors[2] + offsets[2] + 0.5)}, shapes


def _roi(rings: list[Any], name: str, place: dict[str, int]) -> bytes:
    from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

    roi = ImagejRoi.frompoints(np.vstack(rings), name=name)
    # On a plain stack ImageJ goes by the position alone, and forgets that if a ROI also has a slice or frame.
    if len(place) == 1:
        roi.position = place.popitem()[1] + 1
    elif place:
        roi.z_position, roi.t_position = place["z"] + 1, place["t"] + 1
    # Corners bound the shape themselves, where roifile takes points to be pixels.
    roi.right, roi.bottom = roi.right - 1, roi.bottom - 1
    roi.roitype = ROI_TYPE.POLYGON if roi.subpixelresolution else ROI_TYPE.TRACED
    if len(rings) > 1:
        steps: list[float] = []
        for ring in rings:
            steps += [_MOVE, *ring[0], *(value for x, y in ring[1:] for value in (_LINE, x, y)), _CLOSE]
        roi.roitype, roi.options, roi.n_coordinates = ROI_TYPE.RECT, ROI_OPTIONS(0), 0
        roi.multi_coordinates, roi.shape_roi_size = np.array(steps, np.float32), len(steps)
    return roi.tobytes()
