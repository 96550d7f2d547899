"""One kind's examples, as thumbnails that can be removed."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import Qt

from ....io import as_rgb, middle_plane
from ....study import far_smaller
from ...common.widgets.controls import confirm, tip
from ...common.widgets.thumbnails import Keys, Thumbnails
from ..session import Session

_SIDE = 28


class ExampleStrip(Thumbnails):
    """Each example in its kind's colour, with a cross that removes it."""

    def __init__(self, session: Session) -> None:
        super().__init__(_SIDE, lambda row: self.remove([list(self._shown)[row]]))
        self._session = session
        self._shown: dict[Hashable, Any] = {}
        self._colour = ""
        self.setToolTip(
            tip(
                "Your examples. Click the cross on one to remove it; select it and press a kind's number "
                "to move it."
            )
        )
        self.setSelectionMode(self.SelectionMode.ExtendedSelection)
        self.setFixedHeight(self.sizeHint().height())
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        Keys(self, dict.fromkeys((Qt.Key.Key_Delete, Qt.Key.Key_Backspace), self.remove_selected))
        Keys(self, {getattr(Qt.Key, f"Key_{n + 1}"): partial(self._move_to, n) for n in range(9)})

    @property
    def selected_keys(self) -> list[Hashable]:
        return [list(self._shown)[index.row()] for index in self.selectedIndexes()]

    def remove_selected(self) -> None:
        self.remove(self.selected_keys)

    def may_remove(self, keys: Sequence[Hashable]) -> bool:
        """Undo does not bring an example back, so ask before the last of those that work rests on goes."""
        study = self._session.study
        has_work = study.probe.taught or any(image.corrections for image in study.contents.images.values())
        question = (
            "Remove the last example? What was learnt goes with it, and your corrections are set "
            "aside until you bring them back."
        )
        is_last = bool(study.examples) and set(keys) >= set(study.examples)
        return not (has_work and is_last) or confirm(self, "Remove the example", question)

    def remove(self, keys: Sequence[Hashable]) -> None:
        if self.may_remove(keys):
            self._session.examples.remove(keys)

    def _move_to(self, row: int) -> None:
        study = self._session.study
        kinds = sorted(study.contents.draft.kinds, key=study.contents.draft.names.index)
        if row < len(kinds):
            study.name_examples(self.selected_keys, kinds[row])

    def show_kind(self, kind: str) -> None:
        examples = self._session.study.examples
        own, left_out = (
            {key: e for key, e in examples.items() if e.label == kind},
            far_smaller(list(examples.values())),
        )
        colour = self._session.layers.colour(kind)
        if (own, colour) == (self._shown, self._colour):
            return
        self._shown, self._colour = own, colour
        self.clear()
        for example in self._shown.values():
            rgb = as_rgb(middle_plane(example.patch.pixels))
            rgb[~middle_plane(example.patch.mask[None])[0]] //= 3
            size = " × ".join(str(side) for side in example.patch.shape if side > 1)
            about = f"{example.label or 'An example'} from '{example.origin}', {size} pixels."
            if example in left_out:
                about += " It is left out, being far smaller than the others."
            self.add(self.framed(rgb, colour, faded=example in left_out), about)
