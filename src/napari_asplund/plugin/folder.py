"""A run over a folder, by the same code as the command's, and the way from its rows to their images."""

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ..core.probes import Probe
from ..io import ImageFile, in_agreement
from ..study import FolderRun, ImageCount, ResultsExistError, RunOptions, Step
from .calibration import calibration_of
from .status import Status
from .style import FILE_KEY
from .wording import mention
from .worker import Runner


@dataclass(frozen=True)
class _Order:
    folder: Path
    output: Path
    probe: Callable[[], Probe]
    options: RunOptions


class Folder:
    changed = Signal()

    def __init__(self, owner: Any, status: Status) -> None:
        self._status, self.runner = status, Runner(owner)
        #: For the next run, by their names in `RunOptions`, as they were typed.
        self.choices: dict[str, Any] = {
            "axes": "",
            "series": "",
            "csv": "comma",
            "measure": False,
            "report": False,
        }
        self.order: _Order | None = None
        self.run: FolderRun | None = None
        self.rows: list[ImageCount] = []
        self.step: Step | None = None
        self.notes: list[str] = []
        self.is_finished = False
        self._latest: list[tuple[Any, ...]] = []
        self._busy = threading.Lock()
        self.runner.changed.connect(self._poll)
        self.runner.failed.connect(status.complain)

    def choose(self, name: str, value: Any) -> None:
        self.choices[name] = value
        self.changed.emit()

    def start(self, folder: Path, output: Path, probe: Callable[[], Probe], level: int) -> None:
        series = [name.strip() for name in self.choices["series"].split(",") if name.strip()]
        given = self.choices | {"axes": self.choices["axes"].strip(), "series": series, "level": level}
        options: dict[str, Any] = {name: value for name, value in given.items() if value}
        self.order = _Order(folder, output, cache(probe), RunOptions(**options))
        self.run, self.rows, self.step = None, [], None
        self.carry_on()

    def carry_on(self, **how: Any) -> None:
        """Start the last order again, perhaps with `resume` or `overwrite`."""
        order, notes, latest = self.order, list[str](), list[tuple[Any, ...]]()
        assert order is not None

        def work(progress: Callable[[float], None]) -> FolderRun | None:
            # A run that was cancelled may still be writing its last row.
            with self._busy:
                try:
                    options = replace(order.options, **how)
                    run = FolderRun(
                        [order.folder],
                        order.probe(),
                        order.output,
                        options,
                        mention=mention,
                        progress=lambda _: progress(0),
                    )
                except ResultsExistError:
                    return None
                latest[:] = [(run, run.rows, None)]
                with closing(run.steps()) as steps:
                    for step in steps:
                        notes.extend(step.notes)
                        latest[:] = [(run, run.rows if step.row else latest[0][1], step)]
                        progress(step.share)
                return run

        self.is_finished, self.notes, self._latest = False, notes, latest
        self._status.say(f"Counting the images in {order.folder.name}…")
        self.runner.start(work, self._finish)

    def cancel(self) -> None:
        self.runner.cancel()
        self._status.say("Stopped. The counts so far are saved; press Resume to go on.")

    def _poll(self) -> None:
        if self._latest:
            self.run, self.rows, self.step = self._latest[0]
        self.changed.emit()

    def _finish(self, run: FolderRun | None) -> None:
        assert self.order is not None
        if run is None:
            self._status.complain(
                f"{self.order.output.name} exists. Press Resume to add to it, or Start afresh to replace it."
            )
            return
        self.rows, self.is_finished = run.rows, True
        failed = sum(row.count is None for row in self.rows)
        words = [f"Counted {len(self.rows) - failed} images."]
        words += [f"Saved {run.outputs.counts.name} and {run.outputs.matches.name}."] * run.is_saved
        words += [f"{failed} could not be searched: the table says why."] * bool(failed)
        if skipped := [Path(str(name)).name for name in run.skipped]:
            words.append(
                f"Skipped, as no images: {', '.join(skipped[:3])}"
                + f" and {len(skipped) - 3} more" * (len(skipped) > 3)
                + "."
            )
        self._status.say(" ".join([*words, *self.notes]), error=bool(failed))
        self.changed.emit()

    def key(self, name: str) -> tuple[Path, str]:
        """Marks the layer that a row was opened as."""
        assert self.order is not None
        return self.order.folder, name

    def opener(self, name: str) -> Callable[[Any], tuple[Any, dict[str, Any]]]:
        """Work that gives the data and the keywords of a row's image layer."""
        run, order, key = self.run, self.order, self.key(name)
        assert run is not None
        assert order is not None

        def read(_: Any) -> tuple[Any, dict[str, Any]]:
            data, keywords = _as_layer(run.levels(name), order.probe())
            return data, keywords | {"name": name, "metadata": {FILE_KEY: key}}

        return read


def _as_layer(levels: list[ImageFile], probe: Probe) -> tuple[Any, dict[str, Any]]:
    """With the channels that the run searched: grey that was saved as colour is grey."""
    image, arrays = levels[0], [in_agreement(level, probe)[0] for level in levels]
    letters, channels = image.position_axes, len(arrays[0])
    rgb = channels == 3 and (image.channel_names == ("red", "green", "blue") or image.axes.endswith("C"))
    if channels == 1:
        arrays = [array[0] for array in arrays]
    else:
        arrays = [np.moveaxis(array, 0, -1 if rgb else -3) for array in arrays]
        letters = letters if rgb else f"{letters[:-2]}C{letters[-2:]}"
    stated = calibration_of(image, letters)
    keywords = {"rgb": rgb, "multiscale": len(arrays) > 1, "axis_labels": stated.axis_names}
    return arrays if len(arrays) > 1 else arrays[0], keywords | {"stated": stated}
