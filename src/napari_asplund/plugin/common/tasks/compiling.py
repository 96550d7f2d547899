"""Compile kernels while NumPy stands in for them.

Numba compiles in Python, so on a thread it would both hold up the window and be starved by it. Another
process fills Numba's cache instead, from which this one then loads in a moment.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ....core.arrays import Progress
from ....core.engines import cache_stamp
from ..viewer.versions import drawing_without_numba

_POLL_SECONDS = 0.05
# Each waits for the one before, which leaves a core to the window. Unlike a pool, they can see Python exit.
_queue: list[threading.Thread] = []


class Kernels:
    """Those that a function compiles by running on a toy image. Another process must be able to import it."""

    def __init__(self, use: Callable[[], None]) -> None:
        self._use = use
        self._loading: threading.Thread | None = None

    @property
    def are_cached(self) -> bool:
        return (marker := self._marker()) is not None and marker.exists()

    @property
    def are_ready(self) -> bool:
        return self._loading is not None and not self._loading.is_alive()

    @property
    def engine(self) -> str:
        """The one that has no wait now. Both give the same results."""
        return "numba" if self.are_ready else "numpy"

    def prepare(self, meanwhile: Callable[[], ExitStack] = ExitStack) -> None:
        """It returns at once. What `meanwhile` sets up lasts until the cache is filled."""
        if self._loading is None:
            arguments = list(_queue), ExitStack() if self.are_cached else meanwhile()
            (
                thread := threading.Thread(None, self._load, "asplund-compiler", arguments, daemon=False)
            ).start()
            self._loading = thread
            _queue.append(thread)

    def wait(self, progress: Progress) -> None:
        """For a worker, which can still be cancelled."""
        while self._loading is not None and not self.are_ready:
            self._loading.join(_POLL_SECONDS)
            progress(0)

    def _marker(self) -> Path | None:
        stamp = cache_stamp()
        return stamp and stamp.with_name(f"{stamp.name}-napari{version('napari')}-{self._use.__name__}.done")

    def _load(self, earlier: list[threading.Thread], meanwhile: ExitStack) -> None:
        for thread in earlier:
            thread.join()
        # If the other process fails, this one compiles, and meets any error itself when it has real work.
        with meanwhile, suppress(OSError):
            if (marker := self._marker()) is not None and not marker.exists() and self._run_elsewhere():
                marker.touch()
        if threading.main_thread().is_alive():
            self._use()

    def _run_elsewhere(self) -> bool:
        if not threading.main_thread().is_alive():
            return False
        with subprocess.Popen(
            [sys.executable, "-c", f"from {self._use.__module__} import {self._use.__name__} as use; use()"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as process:
            # Python waits for this thread when it exits.
            while process.returncode is None and threading.main_thread().is_alive():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(4 * _POLL_SECONDS)
            process.kill()
        return process.returncode == 0


def _draw_shapes() -> None:
    from napari.layers import Shapes

    shapes = Shapes()
    shapes.add_rectangles([[(0, 0), (9, 9)]])
    shapes.add_ellipses([[(9, 9), (4, 4)]])


_drawing = Kernels(_draw_shapes)


def prepare_drawing() -> None:
    """napari compiles its own kernels for the first shape, which would freeze the window for seconds."""
    from napari.layers import Image

    # The first layer loads pint's units, which goes wrong if two threads ask at once.
    Image(np.zeros((1, 1), np.uint8))
    _drawing.prepare(drawing_without_numba)
