"""The ``napari-asplund`` command."""

import io
import sys
from collections.abc import Sequence

from ..core.arrays import Refusal
from .arguments import build_parser
from .wording import complain

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status: 1 if some files failed, 2 if nothing could start."""
    for stream in (sys.stdout, sys.stderr):
        # A console may lack the letters of a file's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        if arguments.command == "demo":
            from .demo import run_demo

            return run_demo(arguments.sample, arguments.map)
        if arguments.command == "learn":
            from .learn import run_learn

            return run_learn(arguments)
        from .runs import run_colours, run_match

        return run_match(arguments) if arguments.command == "match" else run_colours(arguments)
    except (Refusal, OSError, MemoryError) as error:
        complain(error)
        return 2
    except KeyboardInterrupt:
        complain("interrupted.")
        return 130
