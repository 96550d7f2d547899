"""A count's score at every pixel, for showing."""

import numpy as np

from ...core.search import score_levels
from ..examples import Cutoff
from .count import Count
from .counting import BoundProbe, Progress


class ScoreMap:
    """Making one takes several times as long as the search did."""

    def __init__(
        self, count: Count, bound: BoundProbe, progress: Progress, *, threads: int | None = None
    ) -> None:
        matches = count.matches
        search = bound.search(matches.region, Cutoff(0, 0), progress, threads=threads)
        overview = search.overview()
        search.run(overview)
        positions, scores = count.geometry.positions(matches.rows["place"]), matches.rows["score"]
        overview.stamp(positions, scores)
        self.levels = score_levels(search, overview, positions, scores)
        self.is_distance = search.settings.method == "paper"
        sample = overview.scores.ravel()[:: max(overview.scores.size // 200_000, 1) | 1]
        sample = sample[np.isfinite(sample)]
        best, usual = (float(sample.min()), float(np.median(sample))) if sample.size else (0.0, 1.0)
        # Start from the second best score: the example's own 0 would leave every other match dim.
        low = min([best, *scores[1:2]][-1], 0.8 * matches.automatic_threshold)
        high = min(usual, 1.3 * matches.automatic_threshold)
        #: The scores to spread the colours over.
        self.limits = (best, usual) if self.is_distance or low >= high else (low, high)
