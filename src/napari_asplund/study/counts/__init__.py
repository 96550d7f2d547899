"""One image's matches, the user's verdicts on them, and their outlines."""

from .corrections import Area, Corrections, Mark, Verdict
from .count import Count, Summary, shows_same_objects
from .counting import RUNNERS_UP, BoundProbe, ScoreMap, count_image, labels_fingerprint
from .editing import answered, corrected, relabelled, repainted, vouched, with_area
from .matches import Footprint, Matches, ScoredPlace, SearchRecord, row_type
from .measurements import Measurements
from .own_marks import Agreement, areas_round, compared, doubts, marked_image, marks_in
from .questions import belief_from, is_settled, next_questions
from .spots import CheckedArea, SpotPlan
from .wording import details, expectation, measurement_name, search_notes, verdict

__all__ = [
    "RUNNERS_UP",
    "Agreement",
    "Area",
    "BoundProbe",
    "CheckedArea",
    "Corrections",
    "Count",
    "Footprint",
    "Mark",
    "Matches",
    "Measurements",
    "ScoreMap",
    "ScoredPlace",
    "SearchRecord",
    "SpotPlan",
    "Summary",
    "Verdict",
    "answered",
    "areas_round",
    "belief_from",
    "compared",
    "corrected",
    "count_image",
    "details",
    "doubts",
    "expectation",
    "is_settled",
    "labels_fingerprint",
    "marked_image",
    "marks_in",
    "measurement_name",
    "next_questions",
    "relabelled",
    "repainted",
    "row_type",
    "search_notes",
    "shows_same_objects",
    "verdict",
    "vouched",
    "with_area",
]
