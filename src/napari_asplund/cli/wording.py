"""How the command speaks of settings and errors."""

import shlex
import sys
from typing import Any

from ..core.arrays import Setting, SettingError


def as_flag(setting: Setting) -> str:
    """A setting as it would be typed."""
    if setting.name == "channel_axis":  # The command finds it among the axes.
        return "--axes"
    name = setting.name.replace("_", "-")
    if setting.name == "axes" and setting.value is None:
        return "no --axes"
    if not setting.has_value or setting.value is True:
        return f"--{name}"
    return f"no --{name}" if setting.value is False else f"--{name} {_typed(setting.value)}"


def _typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_typed, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return "auto" if value is None else shlex.quote(str(value))


def complain(problem: Exception | str) -> None:
    text = problem.worded(as_flag) if isinstance(problem, SettingError) else str(problem)
    print(f"napari-asplund: {text.strip()}", file=sys.stderr)
