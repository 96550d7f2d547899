"""Errors for bad input, and their words. Each front end spells option names its own way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_NO_VALUE = ...


@dataclass(frozen=True)
class Setting:
    """A mention of an option, by its name in the API and perhaps with a value."""

    name: str
    value: Any = _NO_VALUE

    @property
    def has_value(self) -> bool:
        return self.value is not _NO_VALUE

    def __str__(self) -> str:
        return f"{self.name}={self.value!r}" if self.has_value else self.name


def number_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


class Refusal(ValueError):
    """Bad input, with its cause and its remedy. Any other ValueError is a bug, and keeps its traceback."""


class SettingError(Refusal):
    """A refusal that names options. Its arguments are the pieces of the message: text and `Setting`s."""

    @property
    def settings(self) -> list[str]:
        return list(dict.fromkeys(part.name for part in self.args if isinstance(part, Setting)))

    def worded(self, mention: Callable[[Setting], str]) -> str:
        return "".join(mention(part) if isinstance(part, Setting) else str(part) for part in self.args)

    def __str__(self) -> str:
        return self.worded(str)
