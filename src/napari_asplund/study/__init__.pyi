from .runs import FolderRun, ImageCount, ResultsExistError, RunOptions, Step, WritingError

__all__ = [
    "FolderRun",
    "ImageCount",
    "ResultsExistError",
    "RunOptions",
    "Step",
    "WritingError",
]
