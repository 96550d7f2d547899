"""A label image in the order that files have: time, depth, rows, columns."""

from typing import Any

from ...core.arrays import Refusal, as_array

ORDER = "TZYX"


def as_tzyx(labels: Any, axes: str) -> Any:
    """`labels`, whose axes have these letters, with all four axes. It stays lazy."""
    array = as_array(labels, "label image", stay_lazy=True)
    if array.dtype.kind not in "iu":
        raise Refusal(f"The label image holds {array.dtype} values. Give whole numbers.")
    if not (array.ndim == len(axes) == len(set(axes) & set(ORDER))):
        raise Refusal(
            f"The axes {axes!r} do not name those of a label image of shape {array.shape}. "
            f"Give a different letter of {ORDER} for each."
        )
    lacking = "".join(letter for letter in ORDER if letter not in axes)
    return array[(None,) * len(lacking)].transpose([(lacking + axes).index(letter) for letter in ORDER])
