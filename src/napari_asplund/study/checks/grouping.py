"""Group images by their names. A rule is "", "folder", "well", or "part N" counted from 1."""

import re
from collections.abc import Sequence
from functools import cache

from ...core.arrays import Setting, SettingError

NO_GROUP = "(other)"
# As in B03, B3, Opera's r02c03, and the B/3 of an OME-Zarr plate.
_WELL = re.compile(r"(?<![A-Za-z0-9])(?:([A-P])/?(\d\d?)(?!\d)|r(\d\d)c(\d\d))")
_MOST_PARTS = 12


def as_grouping(rule: str) -> str:
    """From what a user has typed."""
    if not (found := re.fullmatch(r"folder|well|part[ :=-]?([1-9]\d?)", rule.strip().lower())):
        raise SettingError(
            Setting("groups", rule), " is unknown. Use folder, well, or a part of the name such as part2."
        )
    return f"part {found[1]}" if found[1] else found[0]


# The list of images asks for every name under every rule after each correction.
@cache
def group_of(name: str, rule: str) -> str:
    return (_group(name, rule) or NO_GROUP) if rule else ""


def groups_of(names: Sequence[str], rule: str) -> list[str]:
    return [group_of(name, rule) for name in names]


def groupings(names: Sequence[str]) -> dict[str, list[str]]:
    """The rules that part these images, each with its groups."""
    rules = ["folder", "well", *(f"part {number}" for number in range(1, _MOST_PARTS + 1))]
    found = {rule: sorted(set(groups_of(names, rule))) for rule in rules}
    return {rule: groups for rule, groups in found.items() if len(groups) > 1}


def _group(name: str, rule: str) -> str:
    # A series follows its file's name as if that were a folder.
    steps = name.split("/")
    file = next(
        (at for at, step in enumerate(steps) if re.search(r"\.[A-Za-z]\w{1,4}$", step)), len(steps) - 1
    )
    if rule == "folder":
        return "/".join(steps[:file])
    if rule == "well":
        if not (found := _WELL.findall(name)):
            return ""
        # A plate's name, such as P1, may look like a well too. A well's number mostly has two digits.
        letter, column, row, other_column = max(reversed(found), key=lambda well: len(well[1] or well[3]))
        return f"{letter or chr(ord('A') + int(row) - 1)}{int(column or other_column):02}"
    stem = re.sub(r"(\.ome)?\.[A-Za-z]\w{1,4}$", "", steps[file])
    parts = re.findall(r"[^\s_/-]+", " ".join([stem, *steps[file + 1 :]]))
    return "".join(parts[int(rule.removeprefix("part ")) - 1 :][:1])
