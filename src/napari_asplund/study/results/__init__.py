"""What is written of a study or a run: tables, settings, pictures and the report."""

from .breakdowns import Breakdowns, breakdown, has_frames, region_names
from .export import Exported, export
from .ledger import ImageCount, Ledger
from .methods import methods_paragraph
from .options import RunOptions, require_fitting_channels
from .outputs import Outputs, ResultsExistError, WritingError, is_result, writing
from .pictures import report_picture, save_outlines
from .record import (
    BINDING_OPTIONS,
    cannot_resume,
    read_record,
    require_same,
    root_entry,
    root_of,
    write_record,
)
from .report import write_report
from .rows import image_rows

__all__ = [
    "BINDING_OPTIONS",
    "Breakdowns",
    "Exported",
    "ImageCount",
    "Ledger",
    "Outputs",
    "ResultsExistError",
    "RunOptions",
    "WritingError",
    "breakdown",
    "cannot_resume",
    "export",
    "has_frames",
    "image_rows",
    "is_result",
    "methods_paragraph",
    "read_record",
    "region_names",
    "report_picture",
    "require_fitting_channels",
    "require_same",
    "root_entry",
    "root_of",
    "save_outlines",
    "write_record",
    "write_report",
    "writing",
]
