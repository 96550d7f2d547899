"""The columns of a match table that hold positions."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def axis_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns.tolist() if name.startswith("axis-")]


def positions_in(table: pd.DataFrame) -> NDArray[Any]:
    # Quicker than selecting the columns together, which counts in a folder of small images.
    return np.column_stack([table[name].to_numpy() for name in axis_columns(table)])
