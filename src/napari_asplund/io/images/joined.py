"""Join the files that differ only in their channel, as plate readers write them, into images."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...core.arrays import Setting, SettingError
from .axes import SAMPLES
from .folders import natural_key
from .opening import list_series
from .raster import Raster
from .refusals import ImageFileError, describe_shape
from .series import Series

MOST_FIELDS = 8
_FIELD = re.compile(r"(\{\w+\}|\*)")
# A number if that will do, and otherwise a word, or all up to the next underscore.
_VALUE = r"\d++|[^\W_]++|[^_/]+"
# ImageXpress gives each file an identifier of its own.
_IDENTIFIER = re.compile(r"[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}", re.IGNORECASE)
_IN_PLACE_OF_THE_CHANNEL = "#"


@dataclass(frozen=True)
class ChannelFiles:
    """The files of one image. Paths start from the folder of the first, so that all can be moved together."""

    title: str  # like a file's path, with # for the channel
    files: tuple[tuple[str, tuple[str, ...]], ...]  # each channel's name, and its files: one, if all is well

    def paths(self, first: Path) -> list[Path]:
        return [_beside(first, name) for _, names in self.files for name in names]

    def named_path(self, first: Path) -> Path:
        return _beside(first, self.title)

    def series(self, first: Path) -> Series:
        members = frozenset(Path(os.path.realpath(path)) for path in self.paths(first))
        return Series("", partial(_read, first, self), members)


def parse_pattern(text: str) -> re.Pattern[str]:
    parts = _FIELD.split(text.strip().replace("\\", "/"))
    words, fields = parts[::2], parts[1::2]
    if fields.count("{channel}") != 1 or any(brace in word for word in words for brace in "{}"):
        fault = "needs {channel} once, and a plain name in each other pair of braces"
    elif len(fields) > MOST_FIELDS or fields.count("*") > 2:
        fault = f"can have {MOST_FIELDS} fields at most, two of them stars"
    elif any(not word and "*" not in fields[at : at + 2] for at, word in enumerate(words[1:-1])):
        fault = "needs something between one field and the next"
    else:
        names = [f"star{at}" if field == "*" else field[1:-1] for at, field in enumerate(fields)]
        # A channel that is a file's whole name may hold anything, as 141Pr_CD3 does.
        at = fields.index("{channel}")
        channel = "[^/]+?" if words[at].endswith("/") and words[at + 1].startswith(".") else _VALUE
        groups = [
            f"(?P<{name}>[^/]*)"
            if field == "*"
            else f"(?P<channel>{channel})"
            if name == "channel"
            else f"(?:{_VALUE})"
            for name, field in zip(names, fields, strict=True)
        ]
        return re.compile("".join(re.escape(w) + g for w, g in zip(words, [*groups, ""], strict=True)))
    raise SettingError(Setting("join", text), f" {fault}, as in {{well}}_s{{site}}_w{{channel}}.")


def join_files(paths: Sequence[Path], text: str) -> tuple[dict[Path, ChannelFiles], list[Path]]:
    """The images, each under its first file; and the files that the pattern does not fit."""
    pattern, depth = parse_pattern(text), text.replace("\\", "/").count("/") + 1
    images: dict[Path, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    others = []
    for path in paths:
        whole = Path(os.path.normpath(path.absolute()))
        name = _IDENTIFIER.sub("", "/".join(whole.parts[-depth:]))
        if len(whole.parts) <= depth or (found := pattern.search(name)) is None:
            others.append(path)
            continue
        for group in sorted(pattern.groupindex, key=found.start, reverse=True):
            instead = _IN_PLACE_OF_THE_CHANNEL * (group == "channel")
            name = name[: found.start(group)] + instead + name[found.end(group) :]
        images[whole.parents[depth - 1] / name][found["channel"]].append(path)
    for title, own in images.items() if "/{channel}." in text.replace("\\", "/") else ():
        if len(own) > 1:
            images[title] = defaultdict(list, zip(without_shared_words(list(own)), own.values(), strict=True))
    # A stray file that happens to fit must not give every image a channel to lack.
    times = Counter(channel for own in images.values() for channel in own)
    for title, own in list(images.items()) if len(images) > 2 and max(times.values()) > 1 else ():
        if all(times[channel] == 1 for channel in own):
            others += [path for files in images.pop(title).values() for path in files]
    channels = sorted({name for own in images.values() for name in own}, key=lambda n: natural_key(Path(n)))
    if len(channels) < 2 and len(paths) > 1:
        fault = f"finds only the channel '{channels[0]}' in" if channels else "fits no file, such as"
        raise SettingError(
            Setting("join", text),
            f" {fault} {paths[0].name}. Write it as the names are written, or leave it out.",
        )
    joined = {}
    for title, own in images.items():
        first = next(own[channel][0] for channel in channels if channel in own)
        near = partial(_from_folder_of, first)
        joined[first] = ChannelFiles(near(title), tuple((c, tuple(map(near, own[c]))) for c in channels))
    return joined, others


def without_shared_words(names: Sequence[str]) -> list[str]:
    """Such as the specimen's name before each marker's."""
    words = [re.split(r"([ _.-])", name) for name in names]
    for end in (0, -1):
        while len({own[end] for own in words}) == 1 and min(map(len, words)) > 1:
            for own in words:
                del own[end]
    return ["".join(own) for own in words]


def is_channel_of(file_name: str, title: str) -> bool:
    """Whether a file has the name of one of those that were joined under this title."""
    start, mark, end = title.rpartition("/")[2].partition(_IN_PLACE_OF_THE_CHANNEL)
    name = _IDENTIFIER.sub("", file_name)
    return bool(mark) and len(name) > len(start + end) and name.startswith(start) and name.endswith(end)


def _from_folder_of(first: Path, path: Path) -> str:
    return Path(os.path.relpath(path, first.absolute().parent)).as_posix()


def _beside(first: Path, name: str) -> Path:
    return Path(os.path.normpath(first.parent / name))


def _read(first: Path, joined: ChannelFiles, level: int) -> Raster:
    parts = [_channel(first, channel, names, level) for channel, names in joined.files]
    if len({(part.axes, part.data.shape) for part in parts}) > 1:
        sizes = ", ".join(describe_shape(part.data.shape) for part in parts)
        raise ImageFileError(f"its channels' files differ in size ({sizes}); export them alike")
    axis = parts[0].axes.index("Y")
    return replace(
        parts[0],
        data=np.stack([part.data for part in parts], axis),
        axes=parts[0].axes[:axis] + "C" + parts[0].axes[axis:],
        channel_names=tuple(channel for channel, _ in joined.files),
        channel_colours=(),
    )


def _channel(first: Path, channel: str, names: Sequence[str], level: int) -> Raster:
    if not names:
        raise ImageFileError(f"it lacks channel {channel}, which other images have; copy that file too")
    if len(names) > 1:
        raise ImageFileError(
            f"both {names[0]} and {names[1]} would be its channel {channel}; move one away, or change ",
            Setting("join"),
        )
    try:
        series, *more = list_series(_beside(first, names[0]))
        stored = series.read(level)
    except ImageFileError as error:
        raise ImageFileError(f"{names[0]}: ", *error.args) from error
    if more or SAMPLES in stored.axes or "C" in stored.axes:
        raise ImageFileError(
            f"{names[0]} has colours, channels or series of its own; export it as one grey image, or do "
            "without ",
            Setting("join"),
        )
    return stored
