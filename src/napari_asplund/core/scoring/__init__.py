"""How well a window fits a probe, and where to cut."""

from .scores import PaperScore, RobustScore, Score

__all__ = ["PaperScore", "RobustScore", "Score"]
