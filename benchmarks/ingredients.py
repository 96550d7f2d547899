"""Take each ingredient of the score, and of learning, out in turn, and see what the count loses.

python benchmarks/ingredients.py FOLDER [--trials 4] [--learning]
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from counting import counted, drifted, over_trials, quietly
from labelled import draw_trial, markdown

from napari_asplund import find_matches
from napari_asplund.core.learning import binning, crops, judging, rows
from napari_asplund.core.scoring import binning as scoring_binning
from napari_asplund.core.scoring import noise, plan, sampled_probe, terms

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from micrographs import FIELDS

_edges, _whole = terms.EdgeTerm.__call__, terms.WholeTerm.__call__


def _edges_alone(self: Any, windows: Any, *given: Any, **named: Any) -> Any:
    def whole(found: Any, seen: Any) -> Any:
        fit, unexplained = _whole(own, found, seen)
        edges = self._edges(found, seen)[0]
        return fit if edges is None else edges, unexplained

    own = self._whole
    with patch.object(self, "_whole", whole):
        return _fit(self, windows, *given, **named)


def _unlifted(self: Any, binned: Any) -> Any:
    return -self.soft.transmittance(binned)


_fit = terms.Fit.__call__
# name: (what holds the ingredient, its name there, what takes its place)
SCORE: dict[str, Any] = {
    "nothing": (terms, "np", np),
    "the whole window's distance": (terms.Fit, "__call__", _edges_alone),
    "the distances across edges": (terms.EdgeTerm, "__call__", lambda *given: (None, _edges(*given)[1])),
    "colour": (terms.ColourTerm, "at", lambda self, samples: np.float32(1)),
    "forgiving contrast": (terms, "_FORGIVEN", 0),
    "stretching hue": (terms, "_HUE_GAIN", 1),
    "the floor from correlation": (terms, "_LEAST_OF_UNEXPLAINED", 0),
    "the cost of a cut": (terms, "_COST_OF_A_CUT", 0),
    "rounded views": (sampled_probe.SampledProbe, "rounded", lambda self, sizes: []),
    "other sizes": (plan, "_SIZES", (1,)),
    "the snug view": (plan, "_SNUGLY_ALIKE", 2),
    "the noise guard": (noise, "_LEAST_TRUST", 1),
    "despeckling": (scoring_binning, "LEAST_DESPECKLED", 10**9),
}
LEARNING: dict[str, Any] = {
    "nothing": (terms, "np", np),
    "the examples' matches": (judging, "_MARGIN", 1),
    "direction": (crops, "_CLEAR_DIRECTION", 2),
    "the lift": (binning.ModelBinning, "lifted", _unlifted),
    "other sizes and thicknesses": (rows, "_CHANGES", ()),
}


def score_trial(name: str, folder: Path, seed: int) -> dict[str, float]:
    with patch.object(*SCORE[name]):
        trial = draw_trial(folder, seed)
        found = counted(trial.counted[:10], trial.probe()).figures()
    return {"F1": found["F1"], "at the best threshold": found["best"]}


def learning_trial(name: str, folder: Path, seed: int) -> dict[str, float]:
    with patch.object(*LEARNING[name]):
        trial = draw_trial(folder, seed)
        probe = trial.taught()
        plain, changed = (
            counted(pictures[:10], probe).figures() for pictures in (trial.counted, drifted(trial))
        )
    return {"F1": plain["F1"], "error": plain["error"], "F1 with drift": changed["F1"]}


def scenes_lost(name: str) -> int:
    with patch.object(*SCORE[name]):
        scenes = [make(np.random.default_rng(0)) for make in FIELDS.values()]
        return sum(
            sum(s.faults(find_matches(s.image, s.example, model="exposure", threads=1)))
            > len(s.centres) // 20
            for s in scenes
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--learning", action="store_true", help="of learning, and not of the score")
    arguments, table = parser.parse_args(), {}
    quietly()
    for name in LEARNING if arguments.learning else SCORE:
        trial = partial(learning_trial if arguments.learning else score_trial, name)
        table[name] = pd.DataFrame(over_trials(trial, arguments.folder, arguments.trials)[1]).mean()
        if not arguments.learning:
            table[name][f"of {len(FIELDS)} scenes, lost"] = scenes_lost(name)
    print(markdown(pd.DataFrame(table).T, "without", decimals=3))


if __name__ == "__main__":
    main()
