"""The study's probe in its parts: examples, kinds, settings and what was learnt."""

from .draft import Cutoff, KindsPalette, ProbeDraft, probe_fingerprint, with_names
from .example import Example, cut_example, example_of, far_smaller, key_of
from .taught import LessonSource, Taught

__all__ = [
    "Cutoff",
    "Example",
    "KindsPalette",
    "LessonSource",
    "ProbeDraft",
    "Taught",
    "cut_example",
    "example_of",
    "far_smaller",
    "key_of",
    "probe_fingerprint",
    "with_names",
]
