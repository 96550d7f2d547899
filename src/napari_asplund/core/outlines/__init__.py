"""Each object's own outline, and its measurements."""

from .functions import measure, outline
from .given import GivenOutlines, find_labelled
from .outlining import Outlines, prepare_outlines

__all__ = ["GivenOutlines", "Outlines", "find_labelled", "measure", "outline", "prepare_outlines"]
