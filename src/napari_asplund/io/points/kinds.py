"""Which of a probe's kinds each type in a file of marks is."""

from collections.abc import Iterable, Sequence

from ...core.arrays import Setting, SettingError
from .marks import MarkedPoints

REJECT, UNDECIDED = "reject", "?"


def kinds_of(points: MarkedPoints, kinds: Sequence[str], mapping: str | None) -> list[str | None]:
    """Each point's kind: empty if `learn` is to tell, and None if it marks what must not be counted."""
    types = [name for name in dict.fromkeys(points.types) if name]
    meanings = {name: kind for name in types if (kind := _spelt_as_in(kinds, name)) in kinds}
    others = (
        _by_default(types, kinds, points.first_type) if mapping is None else _as_given(types, kinds, mapping)
    )
    settled = {**meanings, **others}
    # A slip of the pen must not become a new kind of object.
    if unknown := [name for name in types if name not in settled][:10]:
        # The advice repeats what is settled and guesses nothing, so that pasting it cannot mislabel a mark.
        advice = [f"{name}={REJECT if kind is None else kind}" for name, kind in others.items()]
        named = ", ".join(filter(None, kinds))
        choice = f"one of the probe's kinds ({named}), a new one" if named else "a kind"
        raise SettingError(
            f"It is not clear what the points of type {', '.join(unknown)} are. Give ",
            Setting("types", [*advice, *(f"{name}={UNDECIDED}" for name in unknown)]),
            f", and in place of each {UNDECIDED} write {choice}, or {REJECT} for what must not be counted.",
        )
    return [settled[name] if name else settled.get("", "") for name in points.types]


def _by_default(types: list[str], kinds: Sequence[str], first_type: int) -> dict[str, str | None]:
    first_spellings = {name.casefold(): name for name in reversed(types)}
    if len(kinds) == len(first_spellings) == 1 and (types[0].isdigit() or not kinds[0]):
        return dict.fromkeys(types, kinds[0])
    if not any(kinds):  # The table brings the names.
        return {name: first_spellings[name.casefold()] for name in types}
    if len(kinds) > 1 and first_spellings.keys().isdisjoint(kind.casefold() for kind in kinds):
        return {str(number): kind for number, kind in enumerate(kinds, first_type) if str(number) in types}
    return {}


def _as_given(types: list[str], kinds: Sequence[str], mapping: str) -> dict[str, str | None]:
    given: dict[str, str | None] = {}
    for name, _, kind in (map(str.strip, entry.partition("=")) for entry in mapping.split(",")):
        kind = _spelt_as_in((*kinds, REJECT), kind)
        if kind != UNDECIDED:
            given[name] = None if kind == REJECT else kind
    for name in types:
        entry = _spelt_as_in(given, name)
        # The probe may have two kinds that differ only in case.
        if entry in given and not {entry, name} <= set(kinds):
            given[name] = given[entry]
    return given


def _spelt_as_in(names: Iterable[str], name: str) -> str:
    """The one of `names` that is `name` but for letter case. With none or several, `name` itself."""
    alike = {other for other in names if other.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else name
