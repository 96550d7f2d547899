"""Gates part measured objects into named classes, such as GFP+ and GFP-."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Setting, SettingError, require_number

if TYPE_CHECKING:
    import pandas as pd

MOST_GATES, WIDEST_RING = 4, 200
#: The columns whose values are in `size-units`, and the beginnings of those that are of one channel.
SIZES = ("length", "area", "volume", "diameter", "perimeter", "feret")
_OF_A_CHANNEL = ("mean-", "sum-", "background-", "integrated-od-", "ring-mean-")


class Gate(NamedTuple):
    """Objects whose `measurement` exceeds `threshold` are `above`, and the others `below`."""

    measurement: str
    threshold: float
    above: str
    below: str
    units: str = ""  # the `size-units` of a size, if they are known

    def changed(self, **changes: Any) -> "Gate":
        return self._replace(**changes)


@dataclass(frozen=True)
class Gating:
    """How a probe's objects are measured and classed. It changes no search."""

    gates: tuple[Gate, ...] = ()
    ring: float | None = None

    def __post_init__(self) -> None:
        require_number("ring", self.ring, 1, WIDEST_RING)
        object.__setattr__(self, "ring", self.ring and float(self.ring))
        object.__setattr__(self, "gates", _as_gates(self.gates))
        if self.ring is None and any(gate.measurement.startswith("ring-") for gate in self.gates):
            raise SettingError("A gate is on the ring's mean, so ", Setting("ring"), " needs a width.")

    @property
    def classes(self) -> list[str]:
        """Every combination of the gates' sides."""
        sides = itertools.product(*((gate.above, gate.below) for gate in self.gates))
        return [" ".join(names) for names in sides] if self.gates else []

    def classes_of(self, table: "pd.DataFrame", channel_names: Sequence[str] = ()) -> "pd.Categorical":
        """Missing where a measurement is.

        `channel_names` are those of the image that the gates were set on.
        """
        import pandas as pd

        codes, is_known = np.zeros(len(table), int), np.ones(len(table), bool)
        for gate in self.gates:
            values = table[column_for(gate, table, channel_names)].to_numpy(float)
            codes, is_known = 2 * codes + (values <= gate.threshold), is_known & ~np.isnan(values)
        return pd.Categorical.from_codes(np.where(is_known, codes, -1), self.classes)


def column_for(gate: Gate, table: "pd.DataFrame", channel_names: Sequence[str]) -> str:
    """A channel goes by its name or, where this image has none of those names, by its position."""
    numeric, name = list(table.select_dtypes("number")), gate.measurement
    own = [column.removeprefix("mean-") for column in numeric if column.startswith("mean-")]
    start = next((start for start in _OF_A_CHANNEL if name.startswith(start)), None)
    theirs = list(channel_names) or [str(number) for number in range(len(own))]
    is_renamed = len(theirs) == len(own) and set(theirs).isdisjoint(own)
    if name not in numeric and start and is_renamed and name.removeprefix(start) in theirs:
        name = start + own[theirs.index(name.removeprefix(start))]
    if name not in numeric:
        raise SettingError(
            "One of the ",
            Setting("gates"),
            f" is on '{name}', which is not measured here. Choose among: {', '.join(numeric)}.",
        )
    if name in SIZES and gate.units and (units := set(table["size-units"]) - {gate.units}):
        raise SettingError(
            "One of the ",
            Setting("gates"),
            f" is on '{name}' in {gate.units}, but this image is measured in {units.pop()}. ",
            "Set the gate anew." if gate.units == "pixel" else "Give it a pixel size, or set the gate anew.",
        )
    return name


def _as_gates(given: Any) -> tuple[Gate, ...]:
    try:
        gates = tuple(Gate(*each) for each in given)
    except TypeError:
        gates = None
    if gates is None or not all(
        isinstance(gate.threshold, numbers.Real)
        and math.isfinite(gate.threshold)
        and all(isinstance(word, str) for word in (gate.measurement, *gate[2:]))
        for gate in gates
    ):
        raise SettingError(
            Setting("gates", given), " is no list of gates. Write one as [('mean-GFP', 120, 'GFP+', 'GFP-')]."
        )
    names = [name.strip() for gate in gates for name in (gate.above, gate.below)]
    if len(gates) > MOST_GATES:
        raise SettingError("There can be ", f"{MOST_GATES} ", Setting("gates"), " at most. Remove one.")
    if len(set(names)) < len(names) or not all(names):
        raise SettingError("Each side of the ", Setting("gates"), " needs a name of its own.")
    return tuple(gate._replace(threshold=float(gate.threshold)) for gate in gates)
