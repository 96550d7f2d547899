"""Many images to tables and a report: one plan, one ordered map over workers, and one writer.

`Run` is the whole of it. An `Analysis` says what is done with each image: that of a palette is here, and that
of a count is in the study.
"""

from . import plots
from .cluster import ClusterError
from .colours import PaletteRun, colour_table
from .colours_report import BLIND_TO
from .jobs import ImageJob, ImageResult, ImageViews, Mention, level_to_show, noted_in
from .options import RunOptions
from .outputs import Outputs, ResultsExistError, WritingError, has_results, is_result, usual_folders, writing
from .plan import Plan
from .record import cannot_resume, record_of
from .report import ReportText, html_legend, html_plot, html_table
from .run import Run, Step, joined
from .workers import Workers

__all__ = [
    "BLIND_TO",
    "ClusterError",
    "ImageJob",
    "ImageResult",
    "ImageViews",
    "Mention",
    "Outputs",
    "PaletteRun",
    "Plan",
    "ReportText",
    "ResultsExistError",
    "Run",
    "RunOptions",
    "Step",
    "Workers",
    "WritingError",
    "cannot_resume",
    "colour_table",
    "has_results",
    "html_legend",
    "html_plot",
    "html_table",
    "is_result",
    "joined",
    "level_to_show",
    "noted_in",
    "plots",
    "record_of",
    "usual_folders",
    "writing",
]
