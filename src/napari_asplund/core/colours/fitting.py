"""From a palette's picks to the table of colours, with the channels' weights and each colour's limits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engines import COLOUR_VALUES, SHARP_STRENGTH, STEPS, STRENGTH, ColourRules, ColourTable, as_factor
from .levels import Levels
from .palette import Palette
from .softening import Scales
from .spectra import FINE

Array = NDArray[Any]

#: What a factor of e in strength adds to the distance.
STRENGTH_WEIGHT = 0.25
#: Past this density a stain begins to lose its hue, so its limits widen; up to so many times the class's own.
DARK, DARKEST = 1.3, 3.0
#: Below this share of its class's strength, a pixel is haze. Fluorescence varies more than a stain.
FLOORS = {"thickness": 0.3, "exposure": 1 / 6}
# A noisy background raises the floor, up to this share.
_HIGHEST_FLOOR = 0.5
# In spreads of the classes, when each has one click and when they have many: the limit, and how far a
# colour of the image must be from them to be a rival. Many clicks tell the two apart better than a limit.
_LIMIT_SPREADS, _RIVAL_SPREADS = (3, 5), (4, 2)
LEAST_LIMIT, _OVER_HALFWAY = 0.2, 0.55
# The spread is guessed from these shares of a click's ranges to the image, and to those pixels round it that
# have the last share of its strength.
_OF_THE_IMAGE, _OF_THE_SURROUNDINGS, _AS_STRONG = 0.2, 0.5, 0.5
# A pixel with under this share of the strength that the blur gives it is the halo of something else.
_HALO = 0.35
_MOST_RIVALS, _LEAST_RIVAL_SHARE, _RIVALS_HANDICAP = 3, 0.02, 0.85
# At a strictness of 1 the limit is divided by this, and the floor multiplied.
_STRICTEST = 2.5
# A guess from the image counts as so many clicks: of each channel's variance, and of the spread.
_VARIANCE_PRIOR, _SPREAD_PRIOR = 4, 2
_LEAST_WEIGHT = 0.15
_NO_RULE = -32768


class FittedPalette:
    """All that is derived from a palette, for an image whose `levels` are in the palette's order."""

    def __init__(self, palette: Palette, levels: Levels) -> None:
        self.palette, self.scales = palette, Scales(palette, levels)
        self._noise = _in_steps(self.scales.background_strength(levels))
        images = {pick.levels: self.scales.softening(pick.levels) for pick in palette.picks}
        used, names = self.scales.used, palette.names
        features = [images[pick.levels].features(pick.spectra[:, used]) for pick in palette.picks]
        self._clicks = np.column_stack([own[:, 0] for own in features])
        self._around = [own[:, 1:] for own in features]
        self._samples = np.hstack([each.features(own.samples[:, used]) for own, each in images.items()])
        self._classes = np.array([names.index(pick.label) for pick in palette.picks])
        self._means = np.column_stack(
            [self._clicks[:, self._classes == number].mean(axis=1) for number in range(len(names))]
        )
        self._is_clean = np.array([self.scales.is_clean(pick) for pick in palette.picks])
        is_empty = self._clicks[STRENGTH] <= [
            _in_steps(self.scales.background_strength(p.levels)) for p in palette.picks
        ]
        #: For each class, whether it was clicked on bare glass or dark background.
        self.is_background = np.bincount(self._classes, ~is_empty) == 0
        is_stained = palette.settings.model == "thickness"
        table = ColourTable(
            self._clicks,
            as_factor(self._weights()),
            as_factor(STRENGTH_WEIGHT),
            darkness=(_in_steps(DARK) if is_stained else 32767, _in_steps(DARKEST)),
            rules=ColourRules(*np.zeros((6, len(self._classes)), np.int16)),
            rivals=self._clicks[:, :0],
            handicaps=(0, 0),
            faint_label=0,
        )
        self.table = self._with_rules(self._drawn_in(table))

    @property
    def profiles(self) -> Array:
        """Each class's mean signal in the channels that are used, as (classes, channels)."""
        picks, used = self.palette.picks, self.scales.used
        signals = np.array([self.scales.softening(p.levels).signal(p.spectra[FINE, used, 0]) for p in picks])
        return np.array([signals[self._classes == n].mean(axis=0) for n in range(self._means.shape[1])])

    @property
    def contrasts(self) -> Array:
        """How far each class lies above the others in each channel, as the distance weighs that.

        A class that is alone is set against the image.
        """
        means = _colour_values(self._means).mean(axis=0).T
        if len(means) > 1:
            others = (means.sum(axis=0) - means) / (len(means) - 1)
        else:
            others = _colour_values(self._samples).mean(axis=(0, 2))
        return (means - others) * self._weights()

    def _variances_within(self) -> Array:
        """Of each channel among the clicks of one class. With few clicks, it is half that of the image."""
        squares = (_colour_values(self._clicks - self._means[:, self._classes]) ** 2).mean(axis=0).sum(axis=1)
        guess = _colour_values(self._samples).var(axis=2).mean(axis=0) / 2
        return (squares + _VARIANCE_PRIOR * guess) / (self._repeats + _VARIANCE_PRIOR) + 1e-4

    @property
    def _repeats(self) -> int:
        return len(self._classes) - self._means.shape[1]

    def _weights(self) -> Array:
        """A channel counts for more if it sets some class apart from the others and from the image."""
        centre = np.column_stack([self._means, self._samples.mean(axis=1)]).mean(axis=1, keepdims=True)
        between = (_colour_values(self._means - centre) ** 2).mean(axis=0).max(axis=1) + 1e-6
        weights = (between / self._variances_within()) ** 0.25
        return np.maximum(weights / weights.max(), _LEAST_WEIGHT)

    def _drawn_in(self, table: ColourTable) -> ColourTable:
        """Each click goes halfway to its class's mean, unless it would then fall to another class."""
        colours = np.rint((self._clicks + self._means[:, self._classes]) / 2).astype(np.int16)
        while True:
            table = replace(table, colours=colours)
            is_lost = self._classes[table.compare(self._clicks)[0].argmin(axis=0)] != self._classes
            if (colours[:, is_lost] == self._clicks[:, is_lost]).all():
                return table
            colours = np.where(is_lost, self._clicks, colours)

    def _with_rules(self, table: ColourTable) -> ColourTable:
        stricter = _STRICTEST**self.palette.settings.strictness
        spread, least = self._spread(table), self._least_limits(table)
        trust = self._repeats / (self._repeats + _SPREAD_PRIOR)
        limits, reaches = (
            np.maximum(np.interp(trust, (0, 1), spreads) * spread, least)
            for spreads in (_LIMIT_SPREADS, _RIVAL_SPREADS)
        )
        limits /= stricter
        floors, edges = self._floors(table, stricter), np.where(self._is_clean, _in_steps(_HALO), _NO_RULE)
        # However strict, a click passes the rules of the colour that is nearest to it.
        distances, ranges = table.compare(self._clicks)
        nearest, strengths = distances.argmin(axis=0), self._clicks[STRENGTH]
        np.maximum.at(limits, nearest, ranges[nearest, np.arange(len(nearest))])
        np.maximum.at(safe := np.zeros(len(nearest)), nearest, distances.min(axis=0))
        faint_label = next(iter(np.flatnonzero(self.is_background) + 1), 0)
        must_pass = self._classes + 1 != faint_label
        np.minimum.at(floors, nearest[must_pass], strengths[must_pass])
        np.minimum.at(edges, nearest, self._clicks[SHARP_STRENGTH] - strengths)
        rules = self._classes + 1, limits, floors, edges, self._means[STRENGTH, self._classes], safe
        handicap = _RIVALS_HANDICAP * stricter
        return replace(
            table,
            rules=ColourRules(*np.rint(rules).clip(_NO_RULE, 32767).astype(np.int16)),
            rivals=self._rivals(table, reaches),
            handicaps=(as_factor(min(handicap, 1)), as_factor(min(1 / handicap, 1))),
            faint_label=int(faint_label),
        )

    def _floors(self, table: ColourTable, stricter: float) -> Array:
        strengths = table.colours[STRENGTH].astype(float)
        above_noise = np.minimum(self._noise, strengths + _in_steps(_HIGHEST_FLOOR))
        floors = np.maximum(strengths + _in_steps(FLOORS[self.palette.settings.model]), above_noise)
        # A class of background takes all that is faint, whatever the colour of its noise.
        return np.where(self.is_background[self._classes], self._noise, floors + _in_steps(stricter))

    def _rivals(self, table: ColourTable, reaches: Array) -> Array:
        """The commonest colours of the clicked images that no class reaches, by a few rounds of k-means."""
        distances, ranges = table.compare(self._samples)
        nearest = distances.argmin(axis=0)
        far = self._samples[:, ranges[nearest, np.arange(len(nearest))] > reaches[nearest]]
        fewest = _LEAST_RIVAL_SHARE * len(nearest)
        rivals = far[:, :: far.shape[1] // _MOST_RIVALS + 1]
        for _ in range(4):
            if not rivals.size:
                break
            groups = replace(table, colours=rivals).compare(far)[0].argmin(axis=0)
            means = [
                far[:, groups == group].mean(axis=1)
                for group in np.flatnonzero(np.bincount(groups) >= fewest)
            ]
            rivals = np.rint(np.reshape(means, (-1, len(far))).T).astype(np.int16)
        return rivals

    def _spread(self, table: ColourTable) -> float:
        """From how far clicks lie from their class's mean, from their surroundings and from the image."""
        means = replace(table, colours=np.rint(self._means).astype(np.int16))
        own = means.compare(self._clicks)[1][self._classes, np.arange(len(self._classes))].astype(float)
        local = np.concatenate(
            [
                replace(table, colours=click[:, None]).compare(around)[1][0]
                for click, around in zip(self._clicks.T, self._surroundings(), strict=True)
            ]
        )
        guess = _OF_THE_IMAGE * table.compare(self._samples)[1].mean()
        guess += _OF_THE_SURROUNDINGS * np.median(local) if local.size else 0
        return math.sqrt((own @ own + _SPREAD_PRIOR * guess**2) / (self._repeats + _SPREAD_PRIOR))

    def _least_limits(self, table: ColourTable) -> Array:
        """Just over halfway to the next class, so that no seam is left where the blur mixes the two."""
        means = np.rint(self._means).astype(np.int16)
        between = np.sort(replace(table, colours=means).compare(means)[1], axis=1)
        return np.maximum(
            _OVER_HALFWAY * between[self._classes, min(1, len(between) - 1)], STEPS * LEAST_LIMIT
        )

    def _surroundings(self) -> list[Array]:
        """The pixels round each click that are strong enough not to be background."""
        least = self._clicks[STRENGTH] + _in_steps(_AS_STRONG)
        return [own[:, own[STRENGTH] >= floor] for own, floor in zip(self._around, least, strict=True)]


def _in_steps(ratio: float) -> int:
    return round(STEPS * math.log(ratio))


def _colour_values(features: Array) -> Array:
    """As (blur, channel, column), in natural units."""
    return features[COLOUR_VALUES].reshape(2, -1, features.shape[1]) / STEPS
