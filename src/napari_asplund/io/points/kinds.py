"""Which of a probe's kinds each type in a file of marks is."""

from collections.abc import Sequence

from ...core.arrays import Setting, SettingError
from .marks import MarkedPoints

REJECT = "reject"


def kinds_of(points: MarkedPoints, kinds: Sequence[str], mapping: str | None) -> list[str | None]:
    """Each point's kind: empty if `learn` is to tell, and None if it marks what must not be counted."""
    types = [name for name in dict.fromkeys(points.types) if name]
    meanings: dict[str, str | None] = {kind: kind for kind in ("", *kinds)}
    if mapping is not None:
        for name, _, kind in (map(str.strip, entry.partition("=")) for entry in mapping.split(",")):
            meanings[name] = None if kind == REJECT else kind
    elif len(kinds) == len(types) == 1 and (types[0].isdigit() or not kinds[0]):
        meanings[types[0]] = kinds[0]
    elif not any(kinds):  # The table brings the names.
        meanings |= {name: name for name in types}
    elif len(kinds) > 1 and meanings.keys().isdisjoint(types):
        meanings |= {str(number): kind for number, kind in enumerate(kinds, points.first_type)}
    # A slip of the pen must not become a new kind of object.
    if unknown := [name for name in types if name not in meanings]:
        raise SettingError(
            f"It is not clear what the points of type {', '.join(unknown[:10])} are. Give every type one "
            f"of the probe's kinds, a new one, or {REJECT}, as in ",
            Setting(
                "types", [f"{name}={kind}" for name, kind in zip(types, (kinds[0], REJECT), strict=False)]
            ),
            ".",
        )
    return [meanings[name] for name in points.types]
