"""The line in which the plugin says what happened, and what to do next."""

from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.notifications import notification_manager
from psygnal import EmitLoopError, Signal

from .wording import advice


class Status:
    """The latest message, and whether it is an error."""

    changed = Signal()

    def __init__(self, *, names_tabs: bool = True) -> None:
        """With `names_tabs`, advice says which tab of the settings of Find objects has a control."""
        self._names_tabs = names_tabs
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
            self.report(error)

    def report(self, error: BaseException) -> None:
        """A refusal is advice. Anything else is a bug of ours, and goes to napari's error log whole."""
        while isinstance(error, EmitLoopError) and error.__cause__ is not None:
            error = error.__cause__
        words = advice(error, names_tabs=self._names_tabs)
        self.complain(
            words
            or f"Something went wrong in the plugin ({type(error).__name__}: {error}). Your work is kept."
        )
        if words is None:
            notification_manager.receive_error(type(error), error, error.__traceback__)
