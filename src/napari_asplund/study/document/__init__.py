"""The study itself, and each change that a user can make to it."""

from .learning import Learnt
from .membership import real_path
from .study import Study

__all__ = ["Learnt", "Study", "real_path"]
