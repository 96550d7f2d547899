"""The line in which the plugin says what happened, and what to do next."""

from collections.abc import Iterator
from contextlib import contextmanager

from psygnal import Signal

from .wording import describe


class Status:
    changed = Signal()

    def __init__(self) -> None:
        self.text, self.is_error = "", False

    def say(self, text: str, *, error: bool = False) -> None:
        self.text, self.is_error = text, error
        self.changed.emit()

    def complain(self, text: str) -> None:
        self.say(text, error=True)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """What goes wrong in the block is told here."""
        try:
            yield
        except Exception as error:
            self.complain(describe(error))
