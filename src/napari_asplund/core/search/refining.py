"""From a position on the grid of bins to the best pixel near it."""

import itertools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..arrays import Block, Positions
from ..scoring import RobustScore, Score

Array = NDArray[Any]

_SAMPLES_AT_ONCE = 1 << 21


def reach(score: Score) -> Array:
    """How far refining may move a window. Along a slanted ridge that includes axes that are not binned."""
    return np.where(score.extent > 1, np.maximum(3 * score.stride // 2, 2), 0) * (score.stride.max() > 1)


def refined(score: RobustScore, block: Block, corners: Positions, last: Array) -> tuple[Positions, Array]:
    """The best corner near each of `corners`, from 0 to `last`, and its score."""
    size = score.extent + 2 * reach(score)
    at_once = max(1, _SAMPLES_AT_ONCE // (len(block.pixels) * int(size.prod())))
    parts = [_descend(score, block, corners[i : i + at_once], last) for i in range(0, len(corners), at_once)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _descend(score: RobustScore, block: Block, corners: Positions, last: Array) -> tuple[Positions, Array]:
    margin, ndim = reach(score), len(last)
    patches = np.stack(
        [block.cut(corner + score.inset - margin, score.extent + 2 * margin) for corner in corners], 1
    )
    cells = score.sampling.cells(patches, every_phase=True)
    span = np.subtract(score.cell_shape, 1) * score.stride + 1
    windows: Any = sliding_window_view(cells, tuple(span), axis=tuple(range(2, cells.ndim)))
    windows = windows[..., *(slice(None, None, step) for step in score.stride)]

    def scores_at(which: Positions, offsets: Positions, own_view: bool) -> Array:
        """`offsets` is shaped (moves, len(which), axes)."""
        chosen = windows[:, which, *np.moveaxis(offsets + margin, -1, 0)]
        stacked = np.moveaxis(chosen.reshape(len(chosen), -1, *score.cell_shape), 1, -1)
        scores = score.of_windows(stacked, own_view=own_view)
        return np.nan_to_num(scores, nan=np.inf).reshape(len(offsets), -1)

    lowest, highest = np.maximum(-margin, -corners), np.minimum(margin, last - corners)
    moves = np.array(list(itertools.product(*((0, -1, 1) if extra else (0,) for extra in margin))))
    best, everyone = np.zeros((len(corners), ndim), np.intp), np.arange(len(corners))
    which, steps = everyone, _steps(score.stride)
    while len(which):
        step = steps.pop(0) if steps else 1
        offsets = np.clip(best[which] + (moves * step)[:, None], lowest[which], highest[which])
        # Only the probe as drawn leads to the pixel of an exact copy.
        scores = scores_at(which, offsets, own_view=True)
        move = scores.argmin(axis=0)
        best[which] = offsets[move, np.arange(len(which))]
        if not steps:
            # Those that may be exact go on for as long as they improve.
            which = which[(move > 0) & (scores.min(axis=0) < score.could_be_exact)]
    return corners + best, scores_at(everyone, best[None], own_view=False)[0]


def _steps(stride: Array) -> list[Array]:
    """Half a bin, twice unless it is one pixel, then halving down to one pixel."""
    steps = [-(-stride // 2)] * (2 if stride.max() > 2 else 1)
    while steps[-1].max() > 1:
        steps.append(-(-steps[-1] // 2))
    return steps
