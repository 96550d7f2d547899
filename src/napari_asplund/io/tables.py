"""The columns of a match table that hold positions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def axis_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns.tolist() if name.startswith("axis-")]


def positions_in(table: pd.DataFrame) -> NDArray[Any]:
    # Quicker than selecting the columns together, which counts in a folder of small images.
    return np.column_stack([table[name].to_numpy() for name in axis_columns(table)])


def on_finest_level(table: pd.DataFrame, downsampling: Sequence[float]) -> pd.DataFrame:
    """The table of a pyramid's coarser level, with each anchor at the centre of the pixels it stands for."""
    centres = np.floor((positions_in(table) + 0.5) * np.asarray(downsampling)).astype(np.int64)
    return table.assign(**dict(zip(axis_columns(table), centres.T, strict=True)))


def with_world(table: pd.DataFrame, world: NDArray[Any], units: Sequence[str]) -> pd.DataFrame:
    """The table with each match's position in world units too."""
    columns = {f"world-{axis}": values for axis, values in enumerate(np.round(world, 9).T)}
    return table.assign(**columns, **{"world-units": " ".join(units)})
