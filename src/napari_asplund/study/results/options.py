"""What a run is asked for, beside the search's own settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...core.arrays import Setting, SettingError, require_count
from ...core.probes import Probe, Settings, patches_of
from ...io import CSV_STYLES, parse_axes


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
        if self.overwrite and self.resume:
            raise SettingError(
                Setting("overwrite"), " starts afresh and ", Setting("resume"), " carries on. Choose one."
            )


def require_fitting_channels(probe: Probe, settings: Settings) -> None:
    """Refuse what no file could satisfy."""
    channels, chosen = len(patches_of(probe)[0].pixels), settings.use_channels or ()
    if chosen and len(chosen) != channels and chosen[-1] >= channels:
        raise SettingError(
            Setting("use_channels"),
            f" names channel {chosen[-1]}, but the probe's run from 0 to {channels - 1}.",
        )
    for name, level in (("white", settings.white), ("black", settings.black)):
        if level is not None and not chosen and len(level) not in (1, channels):
            raise SettingError(
                Setting(name), f" has {len(level)} values. Give one, or {channels}: one per channel."
            )
