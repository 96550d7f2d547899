"""How options are written once, with their defaults, meanings and checks.

Public functions, probe files, the command line and the widget all take them from these classes.
"""

import functools
import inspect
import math
import numbers
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, Self, TypeVar, cast

from numpy.typing import ArrayLike

from .errors import Setting, SettingError

Function = TypeVar("Function", bound=Callable[..., Any])


def option(default: Any, doc: str, choices: tuple[str, ...] = ()) -> Any:
    return field(default=default, metadata={"doc": doc, "choices": choices})


@dataclass(frozen=True, kw_only=True)
class Checked:
    """A set of options that refuses unknown names and words outside their choices."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, choices = getattr(self, item.name), item.metadata["choices"]
            if choices and not (isinstance(value, str | None) and value in (*choices, item.default)):
                raise SettingError(
                    Setting(item.name, value), f" is unknown. Use {' or '.join(map(repr, choices))}."
                )

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """Build from those of `options` that belong to this class."""
        return cls(**{item.name: options[item.name] for item in fields(cls) if item.name in options})

    def _store(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True)
class Layout(Checked):
    """How to read the arrays: the probe's mask and the channel axis."""

    mask: ArrayLike | None = option(
        None, "True where the probe counts. It has the probe's shape, less the channel axis."
    )
    channel_axis: int | None = option(None, "The axis that holds channels: -1 for RGB, None for no channels.")


@dataclass(frozen=True, kw_only=True)
class Compute(Checked):
    """Options for how the work runs. They do not change the result."""

    engine: str = option(
        "numba", "'numba' is compiled and fast; 'numpy' is the plain reference.", ("numba", "numpy")
    )
    threads: int | None = option(None, "How many threads work at once. By default one per core.")
    progress: Callable[[float], None] | None = option(
        None, "Called with the share of the work done so far. An exception raised in it stops the work."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("threads", self.threads, least=1)
        if not (self.progress is None or callable(self.progress)):
            raise SettingError(
                Setting("progress", self.progress), " cannot be called. Give a function, such as print."
            )


def require_count(name: str, value: Any, least: int = 0) -> None:
    if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= least):
        raise SettingError(
            Setting(name, value), f" is not a count. Give a whole number from {least} up, or None."
        )


def require_number(
    name: str, value: Any, least: float = 0, most: float = math.inf, *, optional: bool = True
) -> None:
    if value is None and optional:
        return
    if not (isinstance(value, numbers.Real) and least <= float(value) <= most):
        span = f"from {least:g} to {most:g}" if math.isfinite(most) else f"from {least:g} up"
        raise SettingError(Setting(name, value), f" is out of range. Give a number {span}.")


def takes_options(
    *groups: type[Checked], without: Iterable[str] = (), **defaults: Any
) -> Callable[[Function], Function]:
    """Spell out a function's ``**options`` in its signature and, at ``{options}``, in its docstring.

    The function then refuses any other keyword, as if it listed these by hand.
    """
    taken: list[Field[Any]] = [f for group in groups for f in fields(group) if f.name not in set(without)]

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        kind = inspect.Parameter.KEYWORD_ONLY
        added = [inspect.Parameter(f.name, kind, default=defaults.get(f.name, f.default)) for f in taken]
        signature = signature.replace(parameters=own + added)

        @functools.wraps(function)
        def checked(*args: Any, **kwargs: Any) -> Any:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(*args, **kwargs)

        entries = "\n".join(
            f"{p.name} : default {p.default!r}\n"
            + textwrap.fill(f.metadata["doc"], 96, initial_indent="    ", subsequent_indent="    ")
            for f, p in zip(taken, added, strict=True)
        )
        checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate
