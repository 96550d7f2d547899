"""The study itself, and each change that a user can make to it."""

from .answering import belief_for, follows_answers
from .learning import Learnt
from .study import Study

__all__ = ["Learnt", "Study", "belief_for", "follows_answers"]
