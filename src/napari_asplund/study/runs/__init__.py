"""One probe over many files, for the command and the window alike."""

from .ledger import ImageCount
from .options import RunOptions
from .outputs import ResultsExistError, WritingError
from .plan import one_series
from .run import FolderRun, Step

__all__ = ["FolderRun", "ImageCount", "ResultsExistError", "RunOptions", "Step", "WritingError", "one_series"]
