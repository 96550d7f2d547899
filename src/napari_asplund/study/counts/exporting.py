"""A count as a table that stands alone, with its settings beside it."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ..._version import __version__
from ...io import replacing, write_table
from .count import Count


class Export:
    """Takes down the count as it is now. `write` may then run in a worker."""

    def __init__(self, count: Count, measurements: pd.DataFrame | None = None) -> None:
        tally, result, recipe = count.tally, count.result, count.result.request.recipe
        names = count.picture.axis_names
        table = count.table().assign(
            axes="".join(names).upper() if max(map(len, names)) == 1 else ", ".join(names)
        )
        # As the panel names them, beside the numbered columns that napari reads.
        for axis, name in reversed(list(enumerate(names))):
            if name.isalpha() and name not in table:
                table.insert(0, name, table[f"axis-{axis}"])
        table.insert(0, "file", count.picture.name)
        self.table = (table if measurements is None else table.join(measurements)).reset_index()
        self._record: dict[str, Any] = {
            "version": __version__,
            "file": count.picture.name,
            "count": len(tally),
            "found": tally.found,
            "added": tally.added,
            "rejected": tally.rejected,
            "threshold_used": count.threshold_used,
            "axes": count.picture.axis_names,
            "downsampling": result.picture.factors.tolist(),
            "searched_box": [[part.start, part.stop] for part in result.search.region.box],
            "searched_box_is_masked": result.search.region.inside is not None,
            "examples": [
                {"label": e.label, "from": e.origin, "shape": e.patch.shape} for e in recipe.examples
            ],
            "settings": recipe.with_limits(count.threshold, count.limit).settings.as_dict(),
            "learnt": None if recipe.taught is None else str(recipe.taught.probe.estimate),
            "rejected_at": tally.rejected_places.tolist(),
            "marked_areas": [{"start": area.start, "stop": area.stop} for area in count.corrections.areas],
        }

    def write(self, path: Path, style: str = "comma") -> Path:
        """Gives the path of the settings. If the table cannot be written, neither is."""
        beside = path.with_name(f"{path.stem}_settings.json")
        with replacing(beside) as draft:
            draft.write_text(json.dumps(self._record, indent=2) + "\n")
            write_table(self.table, path, style)
        return beside
