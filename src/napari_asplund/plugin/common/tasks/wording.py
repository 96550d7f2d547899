"""Errors as the panel words them: by the names of its controls."""

import math

from ....core.arrays import Refusal, Setting, SettingError

MODELS = {"Thickness or stain": "thickness", "Exposure or fluorescence": "exposure"}
#: For each option, its control and the tab of Settings that holds it.
CONTROLS: dict[str, tuple[str, str | None]] = {
    "model": ("What varies", None),
    "threshold": ("Threshold", None),
    "features": ("Learn with", None),
    "weights": ("From a file…", None),
    "keep": ("Pixels to keep", "Count"),
    "overlap": ("Overlap", "Count"),
    "edges": ("At the edge", "Count"),
    "max_matches": ("At most", "Count"),
    "channel_axis": ("Channels", "Stack"),
    "use_channels": ("Channels", "Stack"),
    "level": ("Level", "Stack"),
    "region": ("Within", "Stack"),
    "rotations": ("Turns", "Turn and size"),
    "scales": ("Sizes", "Turn and size"),
    "resize": ("Follow each image's pixel size", "Turn and size"),
    "flips": ("Mirror images too", "Turn and size"),
    "merge_turns": ("The object has no orientation", "Turn and size"),
    "method": ("Use the default score", "Method"),
    "channels": ("Channels vary", "Method"),
    "discard": ("Pixels dropped", "Method"),
    "white": ("White", "Method"),
    "black": ("Black", "Method"),
    "axes": ("Axes", "Files"),
    "probe_axes": ("Axes", "Files"),
    "series": ("Series", "Files"),
    "join": ("Join channels", "Files"),
    "csv": ("Written with", None),
    "objects": ("Cells", None),
    "regions": ("Regions", None),
    "scheduler": ("Cluster", None),
    "overwrite": ("Replace", None),
    "resume": ("Carry on", None),
}


def time_left(seconds: float | None) -> str:
    if seconds is None or math.isnan(seconds):
        return ""
    return f", about {seconds / 60:.0f} min left" if seconds > 90 else f", about {seconds:.0f} s left"


def mention(setting: Setting) -> str:
    if setting.name not in CONTROLS:
        return str(setting)
    told = setting.has_value and setting.value is not True
    return f"'{CONTROLS[setting.name][0]}'" + (f" ({setting.value})" if told else "")


def advice(error: BaseException, *, names_tabs: bool = True) -> str | None:
    """What to tell the user of an error that they can mend; None for any other."""
    if isinstance(error, SettingError):
        tabs = dict.fromkeys(filter(None, (CONTROLS.get(name, ("", None))[1] for name in error.settings)))
        text = error.worded(mention).rstrip(".") + "."
        return text + (f" See Settings, {' and '.join(tabs)}." if tabs and names_tabs else "")
    return str(error) if isinstance(error, Refusal | MemoryError | OSError) and str(error) else None
