"""What a run is asked for, beside its probe or palette."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..core.arrays import Setting, SettingError, require_count, require_number
from ..io import CSV_STYLES, parse_axes


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Each is the flag of the same name; docs/command-line.md has their meanings."""

    axes: str | None = None
    level: int = 0
    series: Sequence[str] = ()
    join: str | None = None
    csv: str = "comma"
    maps: Path | None = None
    overlays: Path | None = None
    measure: bool = False
    labels: Path | None = None
    rois: Path | None = None
    geojson: Path | None = None
    ring: float | None = None
    regions: Path | None = None
    objects: Path | None = None
    by_plane: bool = False
    pixel_size: float | None = None
    groups: str = ""
    report: Path | bool = False  # True puts it beside the tables
    study: Path | None = None
    scheduler: str | None = None
    overwrite: bool = False
    resume: bool = False

    def __post_init__(self) -> None:
        require_count("level", self.level)
        if self.axes is not None:
            object.__setattr__(self, "axes", parse_axes(self.axes))
        if self.csv not in CSV_STYLES:
            raise SettingError(Setting("csv", self.csv), f" is unknown. Use {' or '.join(CSV_STYLES)}.")
        require_number("pixel_size", self.pixel_size, 1e-9, 1e12)
        for name in ("regions", "objects"):
            if (folder := getattr(self, name)) is not None:
                if not folder.is_dir():
                    raise SettingError(
                        Setting(name, folder), " is no folder. Name one with a label image for each file."
                    )
                # Workers may be in another directory.
                object.__setattr__(self, name, folder.absolute())
        if self.overwrite and self.resume:
            raise SettingError(
                Setting("overwrite"), " starts afresh and ", Setting("resume"), " carries on. Choose one."
            )
