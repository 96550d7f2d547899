"""The one path from an image and a probe to that image's rows. The window and the command both take it."""

import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import Compute, Progress, Refusal
from ...core.colours import Classifier, class_distances, read_cells, read_levels
from ...core.learning import adapted
from ...core.metric import clipping_notes
from ...core.outlines import GivenOutlines, find_labelled, prepare_outlines
from ...core.probes import Pose, Probe
from ...core.search import Overview, Search, prepare_search, score_levels
from ...core.tallying import RegionImage
from ...images import SearchRegion
from ...io import Raster, fingerprint, in_agreement, require_chosen_channel
from ..examples import Cutoff, ProbeDraft
from .corrections import Corrections, Mark
from .count import Count
from .matches import Footprint, Matches, ScoredPlace, SearchRecord, row_type

#: So many matches beyond the threshold are kept, so that it can be raised without another search.
RUNNERS_UP = 500


class BoundProbe:
    """A probe on an image's pixels, ready to search, score and outline. Making one is for a worker."""

    def __init__(
        self,
        raster: Raster,
        draft: ProbeDraft,
        compute: Mapping[str, Any] | None = None,
        given: RegionImage | None = None,
    ) -> None:
        """`compute` may have `engine` and `threads`.

        Objects that are `given` can be outlined, and no more.
        """
        self.raster, self.draft, self._compute, self.given = raster, draft, dict(compute or {}), given
        self.all_pixels = self.pixels = raster.pixels()
        self.compute = Compute.among(self._compute)
        self._search: Search | None = None
        self._overview: Overview | None = None
        if given is None:
            self.pixels, probe = in_agreement(self.all_pixels, draft.without_cutoff().build())
            self._probe = adapted(probe, raster.geometry.imaging)
            require_chosen_channel(self.pixels, raster.geometry.channel_names, self._probe, draft.settings)

    @property
    def probe(self) -> Probe:
        if self.given is not None:
            raise Refusal("These objects come from a label image, so they have no scores.")
        return self._probe

    def outlines(self, matches: Matches, rows: NDArray[Any], kinds: NDArray[Any], spacing: Any) -> Any:
        """Of these rows, as these kinds. Label i + 1 is row i."""
        positions, names = self.raster.geometry.positions(rows["place"]), self.draft.names
        if self.given is not None:
            objects = rows["object"], positions, matches.footprints[0].mask
            return GivenOutlines(
                self.pixels, self.given, *objects, self.draft.settings, spacing, self.compute
            )
        points = pd.DataFrame(positions).add_prefix("axis-")
        # The probe knows its kinds by the names that they had when it searched.
        points["label"] = [names[kind] if kind < len(names) else "" for kind in kinds.tolist()]
        points["scale"] = np.array([f.pose.scale for f in matches.footprints])[rows["variant"]]
        return prepare_outlines(self.pixels, self.probe, points, self.options(Cutoff()), spacing)

    def named(self, matches: Matches, progress: Progress) -> Matches:
        """With the kind of each row as the palette has it, by the mean within its outline."""
        if self.draft.palette is None:
            return matches
        rows = matches.rows.copy()
        rows["kind"] = self._kinds_by_palette(matches, rows, progress)
        return replace(matches, rows=rows, named_kinds=tuple(map(self.draft.names.index, self.draft.kinds)))

    def _kinds_by_palette(self, matches: Matches, rows: NDArray[Any], progress: Progress) -> NDArray[Any]:
        assert self.draft.palette is not None
        palette, geometry = self.draft.palette.palette, self.raster.geometry
        compute = replace(self.compute, progress=lambda _: progress(1))
        classifier = Classifier(
            palette, read_levels(self.all_pixels, compute), geometry.channel_names, compute.engine
        )
        classes = np.zeros(len(rows), int)
        if len(rows):
            (outlines := self.outlines(matches, rows, rows["kind"], None)).trace(compute.progress)
            cells = read_cells(self.all_pixels, RegionImage(outlines.labels(), geometry.shape), 0, compute)
            classes[cells.keys[:, 0] - 1] = class_distances(cells, classifier).argmin(axis=0)
        return np.take([self.draft.names.index(name) for name in palette.names], classes)

    def options(self, cutoff: Cutoff) -> dict[str, Any]:
        return self.draft.options(cutoff) | self._compute

    def search(
        self, region: SearchRegion, cutoff: Cutoff, progress: Progress | None = None, **overrides: Any
    ) -> Search:
        options = self.options(cutoff) | {"progress": progress} | overrides
        return prepare_search(self.pixels, self.probe, region.for_search(), options)

    def quiet_search(self, region: SearchRegion) -> Search:
        """For looking at single places. It is kept, since preparing it may read the whole image."""
        if self._search is None:
            self._search = self.search(region, Cutoff())
        return self._search

    def remember(self, search: Search, overview: Overview | None) -> None:
        # The job that listened to its progress will be over when it is next used.
        search.compute = replace(search.compute, progress=None)
        self._search, self._overview = search, overview

    def notes(self, count: Count) -> list[str]:
        """On the probe, in the light of the image that it has just counted."""
        if self.given is not None:
            return []
        search = self.quiet_search(count.matches.region)
        return [*clipping_notes(search.examples, search.lift), *count.search.notes]

    def score_map(self, count: Count) -> Any:
        """Of a count that it has just made `with_map`."""
        assert self._search is not None
        assert self._overview is not None
        positions = count.geometry.positions(count.places)
        return score_levels(self._search, self._overview, positions, count.rows["score"])[0]

    def rows(self, found: NDArray[Any]) -> NDArray[Any]:
        rows = np.zeros(len(found), row_type(found["position"].shape[1]))
        rows["place"] = self.raster.geometry.places(found["position"])
        for name in ("score", "distance", "factor", "variant", "cut"):
            rows[name] = found[name]
        return rows

    def score(self, region: SearchRegion, marks: Sequence[Mark]) -> tuple[ScoredPlace, ...]:
        """Each mark's own row, as its kind or else as the one that fits best."""
        if not marks or self.given is not None:
            return tuple(ScoredPlace(mark.place, mark.kind, None, None, None, 0, False) for mark in marks)
        search, names = (
            self.quiet_search(region),
            {at: name for at, name in enumerate(self.draft.names) if name in self.draft.example_kinds},
        )
        labels: Any = [None if mark.kind is None else names.get(mark.kind) for mark in marks]
        rows = self.rows(search.matches_at(self.raster.geometry.positions([m.place for m in marks]), labels))
        return tuple(
            ScoredPlace(mark.place, mark.kind, _known(score), _known(distance), _known(factor), variant, cut)
            for mark, (_, score, distance, factor, variant, cut, *_) in zip(marks, rows.tolist(), strict=True)
        )

    def completed(self, count: Count) -> Count:
        """The count with a score, and the palette's kind, for every point that was added."""

        def with_scored(scored: Iterable[ScoredPlace]) -> Count:
            return count.but(search=replace(count.search, scored=(*count.search.scored, *scored)))

        if not count.unscored:
            return count
        scored = self.score(count.matches.region, count.unscored)
        after = with_scored(scored)
        if self.draft.palette is None:
            return after
        rows = after.rows[[after.rows_at(each.place)[-1] for each in scored]]
        kinds = self._kinds_by_palette(count.matches, rows, lambda _: None).tolist()
        return with_scored(replace(each, named=kind) for each, kind in zip(scored, kinds, strict=True))


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


def count_image(
    bound: BoundProbe,
    progress: Progress,
    *,
    region: SearchRegion | None = None,
    cutoff: Cutoff | None = None,
    corrections: Corrections | None = None,
    runners_up: int = RUNNERS_UP,
    with_map: bool = False,
    pixel_size: float = 0,
) -> Count:
    """Search an image, and add up its matches and its corrections. By default the cutoff is the probe's."""
    geometry, draft = bound.raster.geometry, bound.draft
    cutoff, corrections = cutoff or draft.cutoff, corrections or Corrections()
    if bound.given is not None:
        record, matches = _take_given(bound, bound.given, progress)
        return Count(record, matches, corrections, cutoff, draft.names, pixel_size)
    whole = SearchRegion.whole(geometry.shape)
    search = bound.search(region or whole, cutoff, progress)
    overview = search.overview() if with_map else None
    found = search.matches(overview, runners_up)
    footprints = tuple(
        Footprint(
            draft.names.index(v.label),
            v.pose,
            v.patch.mask,
            tuple(np.broadcast_to(v.body.runs_on, len(geometry.shape)).tolist()),
        )
        for v in search.variants
    )
    # With no runners-up the cutoff cannot move, and finding an unused threshold could take a second scan.
    automatic = search.default_threshold if runners_up or cutoff == Cutoff() else math.nan
    rows = bound.rows(found)
    rows["kind"] = np.array([footprint.kind for footprint in footprints])[rows["variant"]]
    matches = Matches(
        rows,
        footprints,
        region or whole,
        automatic,
        True,
        search.lift.white,
        search.lift.black,
    )
    if runners_up:
        # A few runners-up are lost at the image's edge, so nearly all of them means that there are more.
        matches = replace(matches, is_complete=len(found) - matches.within(cutoff) < 0.9 * runners_up)
    record = SearchRecord(
        uuid.uuid4().hex,
        draft.key,
        geometry,
        fingerprint(bound.all_pixels),
        matches.region != whole,
        notes=(*draft.imaging.notes(geometry.imaging, resize=draft.settings.resize), *search.notes),
        is_unlike=search.is_unlike_marked,
        is_long=len(draft.settings.rotations) == 1
        and any(v.body.is_long for v in search.variants if v.first),
    )
    bound.remember(search, overview)
    return bound.completed(
        Count(record, bound.named(matches, progress), corrections, cutoff, draft.names, pixel_size)
    )


def labels_fingerprint(labels: RegionImage) -> str:
    return fingerprint(labels.labels[None])


def _take_given(bound: BoundProbe, given: RegionImage, progress: Progress) -> tuple[SearchRecord, Matches]:
    geometry, draft = bound.raster.geometry, bound.draft
    objects = find_labelled(given, geometry.frame_axes(False), replace(bound.compute, progress=progress))
    rows, kind = np.zeros(len(objects.numbers), row_type(len(geometry.shape))), draft.names.index("")
    rows[["score", "distance", "factor"]] = np.nan
    rows["place"], rows["cut"] = geometry.places(objects.positions), objects.is_cut
    rows["kind"], rows["object"] = kind, objects.numbers
    footprint = Footprint(kind, Pose(), objects.footprint, (False,) * len(geometry.shape))
    matches = Matches(
        rows, (footprint,), SearchRegion.whole(geometry.shape), math.nan, True, (), (), are_given=True
    )
    record = SearchRecord(
        uuid.uuid4().hex,
        draft.key,
        geometry,
        fingerprint(bound.all_pixels),
        objects=labels_fingerprint(given),
    )
    return record, bound.named(matches, progress)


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
