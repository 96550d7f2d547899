"""Units of length, however they are spelled."""

import re

MICROMETRE = "µm"
_METRES_IN = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_SPELLINGS = {
    "pixel": "px|pixels?",
    "Å": "å|angstroms?",
    "nm": "nm|nanomet(er|re)s?",
    "µm": "[uµμ]m|microns?|micromet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "m": "m|met(er|re)s?",
}


def unit_named(name: str) -> str:
    """The usual spelling, or nothing if `name` is no unit."""
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, name.lower())), "")


def conversion(unit: str, wanted: str) -> float:
    """What to multiply by. Where either is unknown, they are taken to agree."""
    unit, wanted = unit_named(unit), unit_named(wanted)
    return _METRES_IN[unit] / _METRES_IN[wanted] if {unit, wanted} <= set(_METRES_IN) else 1


def in_microns(length: float | None, unit: str) -> float | None:
    """None unless `unit` is one of length."""
    return length * conversion(unit, "µm") if length and unit_named(unit) in _METRES_IN else None
