"""The tables by region and by frame. They are views of the table of objects, as it is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Region
from ...core.tallying import RegionImage, splits_of, tallied
from ...images import Geometry
from ...io import positions_in, write_table
from ..counts import Progress
from .outputs import Outputs, writing


def region_names(labels: Any, titles: Sequence[str]) -> Any:
    """Empty where there is no region."""
    if titles:
        return np.array(["", *titles], object)[labels]
    return pd.array(np.where(labels > 0, labels, None), "Int64")


def breakdown(
    table: pd.DataFrame,
    geometry: Geometry,
    probe_shape: Any,
    within: Region,
    kinds: Sequence[str],
    regions: RegionImage | None,
    titles: Sequence[str] = (),
    progress: Progress = lambda share: None,
) -> pd.DataFrame:
    """One image's objects by region or, with none, by frame.

    Its frames are the planes that a probe lies in.
    """
    frame_axes, own = np.flatnonzero(probe_shape == 1).tolist(), np.flatnonzero(probe_shape > 1).tolist()
    sides, unit = geometry.pixel_size(own)
    positions = geometry.positions(positions_in(table)[:, : len(geometry.shape)])
    splits = splits_of(
        table["label"].to_numpy(object), kinds, table["class"].array if "class" in table else None
    )
    pixel = float(np.take(sides, own).prod()), unit
    counts = tallied(positions, splits, within, frame_axes, regions, pixel, progress)
    if regions is not None:
        counts["region"] = region_names(counts["region"].to_numpy(), titles)
    for axis in frame_axes:
        counts[f"axis-{axis}"] = np.rint(
            counts[f"axis-{axis}"] * geometry.factors[axis] + geometry.offsets[axis]
        ).astype(int)
    counts = counts.drop(columns=[f"axis-{axis}" for axis in frame_axes if geometry.shape[axis] == 1])
    return counts.rename(columns={f"axis-{axis}": geometry.axes[axis].lower() for axis in frame_axes})


def has_frames(geometry: Geometry, probe_shape: Any) -> bool:
    return bool(((probe_shape == 1) & (np.array(geometry.shape) > 1)).any())


@dataclass
class Breakdowns:
    """Each image's table, by its name."""

    regions: dict[str, pd.DataFrame] = field(default_factory=dict)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)

    def write(self, outputs: Outputs) -> None:
        """An earlier table that these results have no successor to goes, or it would pass for theirs."""
        for path, tables in ((outputs.regions, self.regions), (outputs.frames, self.frames)):
            with writing(path):
                if tables:
                    write_table(joined(tables), path, outputs.options.csv)
                elif outputs.replaces_earlier:
                    path.unlink(missing_ok=True)


def joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Whole numbers stay so where another image lacks their column."""
    whole = pd.concat({name: table.astype(object) for name, table in tables.items()}, names=["file", None])
    return whole.reset_index(0).reset_index(drop=True)
