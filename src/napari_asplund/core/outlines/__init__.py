"""Each object's own outline, and its measurements."""

from .functions import measure, outline
from .outlining import Outlines, prepare_outlines

__all__ = ["Outlines", "measure", "outline", "prepare_outlines"]
