"""The choice of features beside Learn, and the offer to download the pretrained ones."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QWidget

from ....core.arrays import Progress
from ....core.learning import (
    ADDRESS,
    MEGABYTES,
    DownloadError,
    fetched_weights,
    store_weights,
    stored_weights,
)
from ....core.probes import teaching_of
from ....io import data_folder
from ...common.widgets.controls import Words, action, column, combo, follow, line, on_change, show_value
from ..session import Session

_OFFER = (
    "Pretrained features usually count better, and take a few times as long. They need one download from "
    "huggingface.co. Your images stay on this computer."
)


class FeaturesChoice(QWidget):
    """The window downloads only from here. Once the weights are stored, each newly taught study uses them."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._study, status = session, session.study, session.status
        self.choice = combo(
            "",
            "What Learn looks at. Pretrained adds what a neural network has learnt from photographs, which "
            "helps most with textured objects and look-alikes. Volumes always use the built-in features.",
            {"Learn with built-in features": "built-in", "Learn with pretrained features": "pretrained"},
        )
        self.words, self.offer = Words(), QWidget()
        self.words.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.download = action(status, "", f"From {ADDRESS}, under the Apache licence.", self._download)
        self.from_file = action(
            status,
            "From a file…",
            f"With no internet here, bring model.safetensors from {ADDRESS}.",
            self._ask,
        )
        self.decline = action(
            status,
            "Keep built-in",
            "You can change your mind in the list above.",
            lambda: self._use("built-in"),
        )
        column(self.offer, self.words, line(self.download, self.from_file, self.decline))
        column(self, self.choice, self.offer)
        self.offer.hide()
        on_change(status, self.choice, self._choose)
        follow([self._study.probe_changed], self, lambda: self._refresh())
        self._refresh()

    def learn(self) -> None:
        """What Learn does.

        The offer does not hold it up, unless the probe asks for weights that are missing.
        """
        draft = self._study.probe
        if draft.settings.features == "pretrained":
            if not self._has_weights():
                self._show_offer(_OFFER)
                self._session.status.say(
                    "This probe asks for pretrained features. Choose below how to go on."
                )
                return
        elif self._would_help() and not _refusal().exists():
            if not self._has_weights():
                self._show_offer(_OFFER)
            elif draft.estimate is None or draft.estimate.precision is None:
                self._study.set(features="pretrained")
        self._session.learn()

    def _would_help(self) -> bool:
        """Only marked areas teach a detector, and the network sees only planes."""
        count, images = self._study.count, self._study.contents.images.values()
        is_flat = count is not None and (count.matches.probe_shape > 1).sum() == 2
        return is_flat and any(image.corrections.areas for image in images)

    def _has_weights(self) -> bool:
        taught = self._study.probe.taught
        teaching = None if taught is None else teaching_of(taught.load())
        return bool(teaching and teaching.network) or stored_weights() is not None

    def _choose(self, features: str) -> None:
        if features == "pretrained" and not self._has_weights():
            self._refresh()
            self._show_offer(_OFFER)
        else:
            self._use(features)

    def _use(self, features: str) -> None:
        self.offer.hide()
        with suppress(OSError):  # Then the offer only comes again.
            if features == "built-in":
                _refusal().parent.mkdir(parents=True, exist_ok=True)
                _refusal().touch()
            else:
                _refusal().unlink(missing_ok=True)
        is_new = features != self._study.probe.settings.features
        self._study.set(features=features)
        if is_new and self._would_help():
            self._session.learn()
        else:
            self._session.status.say(f"Learn uses the {features} features.")

    def _download(self) -> None:
        def work(progress: Progress) -> Any:
            try:
                return fetched_weights(progress)
            except DownloadError as error:
                return error

        def take(result: Any) -> None:
            if isinstance(result, DownloadError):
                self._session.status.complain(result.reason)
                self._show_offer(
                    "The download failed. Your marks are kept, and the built-in features need no internet. "
                    f"Or fetch model.safetensors from {ADDRESS} on another computer.",
                    "Try again",
                )
            else:
                self._use("pretrained")

        # The Learn that brought the offer may still be under way.
        self._session.scheduler.after(
            [self._session.work], lambda: self._session.start("Downloading…", work, take)
        )

    def _ask(self) -> None:
        title, kinds = "Open model.safetensors", "Weights (*.safetensors)"
        if chosen := QFileDialog.getOpenFileName(self, title, self._session.directory, kinds)[0]:
            store_weights(Path(chosen))
            self._use("pretrained")

    def _show_offer(self, words: str, verb: str = f"Download {MEGABYTES} MB") -> None:
        self.words.say(words)
        self.download.text = verb
        self.offer.show()

    def _refresh(self) -> None:
        show_value(self.choice, self._study.probe.settings.features)


def _refusal() -> Path:
    """It exists if the user has chosen the built-in features."""
    return data_folder() / "built-in-features"
