"""Checks and refusals that the image readers share."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...core.arrays import Setting, SettingError, total_memory


class ImageFileError(SettingError):
    """An image cannot be read; the message gives the cause and the remedy."""


def describe_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def damaged(cause: str) -> ImageFileError:
    return ImageFileError(f"the file is truncated or damaged ({cause}); copy or export it again")


def absurd_size(shape: Sequence[int]) -> ImageFileError:
    return damaged(f"its header claims {describe_shape(shape)} pixels, more than it holds")


def fits_in_memory(nbytes: int) -> bool:
    # Decoding needs a second copy.
    return 2 * nbytes <= total_memory()


def require_memory(nbytes: int) -> None:
    if not fits_in_memory(nbytes):
        raise ImageFileError(
            f"the header claims {nbytes / 1e9:.3g} GB of pixels in one piece, too much for this computer's "
            "memory; if that size is right, save the image as a tiled TIFF or as OME-Zarr with small chunks"
        )


def require_level(level: int, count: int) -> None:
    if not 0 <= level < count:
        remedy = (
            ("leave out ", Setting("level"))
            if count == 1
            else ("give ", Setting("level", 0), f" to {count - 1}")
        )
        raise ImageFileError(f"the image has no pyramid level {level}; ", *remedy)


@contextmanager
def refusing_failures() -> Iterator[None]:
    """Turn whatever a decoder raises, which on bad input can be any exception, into a refusal."""
    try:
        yield
    except ImageFileError:
        raise
    except ImportError as error:
        raise ImageFileError(f"its reader cannot be loaded ({error}); install that package again") from error
    except PermissionError as error:
        raise ImageFileError("permission to read it is denied; check its access rights") from error
    except MemoryError as error:
        raise ImageFileError("memory ran out while reading it; close other programs or crop it") from error
    except Exception as error:
        raise damaged(str(error) or type(error).__name__) from error


class _LogCapture:
    """Collects a library's logged warnings and errors per thread, and keeps them from being printed."""

    def __init__(self, name: str) -> None:
        self.logger, self.lock = logging.getLogger(name), threading.Lock()
        self.records: dict[int, list[logging.LogRecord]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        listening = self.records.copy()
        # One of the library's own threads may be working for any of ours.
        for records in (
            [listening[thread]] if (thread := threading.get_ident()) in listening else listening.values()
        ):
            records.append(record)
        return not listening

    @contextmanager
    def listening(self) -> Iterator[list[logging.LogRecord]]:
        if threading.get_ident() in self.records:
            yield self.records[threading.get_ident()]
            return
        with self.lock:
            if not self.records:
                self.level = self.logger.level
                self.logger.setLevel(logging.WARNING)
                self.logger.addFilter(self)
            records = self.records[threading.get_ident()] = []
        try:
            yield records
        finally:
            with self.lock:
                del self.records[threading.get_ident()]
                if not self.records:
                    self.logger.removeFilter(self)
                    self.logger.setLevel(self.level)


tifffile_log = _LogCapture("tifffile").listening
imagecodecs_log = _LogCapture("imagecodecs").listening
