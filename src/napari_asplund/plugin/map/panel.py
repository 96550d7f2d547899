"""The paper's map, live under the mouse. Start reading the plugin here.

The widget holds no state. Each control tells the viewer's `LiveMap`, and `_refresh` shows what that holds.
"""

import math
from functools import partial
from typing import Any

from magicgui.widgets import Container, LineEdit
from napari import Viewer
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QApplication, QProgressBar
from superqt import QCollapsible

from ...core.arrays import Refusal
from ...core.probes import parse_numbers
from ..common.tasks.wording import MODELS
from ..common.widgets.channels import ChannelPicker
from ..common.widgets.controls import (
    Words,
    action,
    ask_where_to_save,
    column,
    combo,
    follow,
    let_the_wheel_scroll,
    line,
    named,
    number,
    on_change,
    panel,
    scrolling,
    show_progress,
    show_value,
    tip,
)
from .following import MapFollower
from .layers import SHOW_NEAREST
from .mapper import KERNELS
from .other_widgets import count_these, explain_minimum, open_colours
from .probe_strip import ProbeStrip


class MapWidget(Container):
    """An image, some shapes, and the few options of `distance_map` and `find_minima`."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._follower = MapFollower.of(napari_viewer)
        self.live = live = self._follower.live
        self._make_controls()
        self._make_buttons()
        self._lay_out()
        for control, act in (
            (self.image, live.choose_image),
            (self.shapes, live.choose_shapes),
            (self.model, lambda model: live.set(model=model)),
            (self.keep, lambda percent: live.set(keep=round(percent / 100, 9))),
            (self.most, lambda most: live.set(most=int(most) or None)),
            (self.depth, lambda depth: live.set(depth=depth)),
            (self.within, lambda within: live.set(within=within or None)),
            (self.shown, live.show),
        ):
            on_change(live.status, control, act)
        for name in ("white", "black"):
            # Only when the typing is done: "2" on the way to "240" is no white.
            getattr(self, name).native.editingFinished.connect(partial(self._set_level, name))
        follow([live.changed], self.native, lambda: self._refresh())
        follow([live.status.changed, live.work.changed], self.native, lambda: self._show_status())
        self._follower.attend_while_docked(self, self.native)
        self._refresh()
        self._show_status()

    def _make_controls(self) -> None:
        live, viewer = self.live, self.live.viewer
        self.image = combo("Image", "The image to map.", lambda _: named(viewer, Image))
        self.shapes = combo(
            "Shapes",
            "Each shape of this layer is a probe.",
            lambda _: [("None", None), *named(viewer, Shapes)],
        )
        self.model = combo(
            "What varies",
            "The change to ignore. Thickness or stain suits bright-field images. Exposure suits fluorescence "
            "and photographs.",
            MODELS,
        )
        self.keep = number(
            "Pixels to keep",
            "The share of the probe that must fit. At 100 % the one worst pixel decides.",
            unit=" %", decimals=1, min=1, max=100, step=2, value=80,
        )  # fmt: skip
        self.picker = ChannelPicker(
            live.image, live.status, live.image.lay_out, lambda ticked: live.set(channels=ticked)
        )
        self.most = number(
            "Minima, at most",
            "Mark the best so many, for each shape on each plane.",
            zero="no limit",
            max=10**6,
        )
        self.depth = number(
            "Depth at least",
            "Mark only minima from which the distance climbs this much before it falls to a lower one.",
            zero="any depth", decimals=2, step=0.05, max=20,
        )  # fmt: skip
        self.shown = combo("Show", "Which of the maps to see.", lambda _: self._things_to_show())
        self.within = number(
            "Distance up to",
            "Farther than this, no minimum is marked, and no shape counts as the nearest.",
            zero="no limit", decimals=2, step=0.05, max=99,
        )  # fmt: skip
        self.white = _level_field("White", "The value of bare glass, or of full light.")
        self.black = _level_field(
            "Black",
            "The value of no light, such as the camera's offset. For whole numbers it is -1, so that 0 is "
            "still some light.",
        )

    def _make_buttons(self) -> None:
        live, status = self.live, self.live.status
        self.draw = action(
            status,
            "Draw a shape",
            "Then drag it about, and the map follows.",
            live.draw,
            main=True,
        )
        self.colours = action(
            status,
            "Colours",
            "Click stains or markers instead, and get their areas or cell types.",
            lambda: open_colours(live),
        )
        self.start_over = action(status, "Clear", "Start again with no shape.", live.clear)
        self.see = action(
            status, "", "Hide the map, or show it again.", lambda: live.show(image=not live.shows_image)
        )
        self.copy = action(status, "Keep a copy", "Keep these layers as they are now.", live.keep_copy)
        self.all_planes = action(status, "All planes", "Map every plane of the stack.", live.map_all_planes)
        self.explain = action(
            status, "Explain a minimum", "See what sets its bounds.", lambda: explain_minimum(live)
        )
        self.count_these = action(
            status,
            "Count these",
            "Give the shapes to Find objects.",
            lambda: count_these(live, self.native),
        )
        self.save = action(
            status, "Save probe…", "Write the shapes' pixels and these settings to a file.", self._ask_to_save
        )
        self.python = action(
            status,
            "Copy as Python",
            "A few lines that make the same map and minima.",
            lambda: QApplication.clipboard().setText(live.python()),
        )
        self.cancel = action(status, "Cancel", "Stop computing.", live.cancel)

    def _lay_out(self) -> None:
        self.status, self.progress, self.probes = Words(), QProgressBar(), ProbeStrip(self._remove)
        self._busy, self._form = line(self.cancel, self.progress, stretching=self.progress), Container()
        inputs = [self.image, self.picker.channels, self.picker.level, self.shapes]
        options = [self.model, self.keep, self.most]
        panel(self._form, [*inputs, *options, self.shown])
        layout = self._form.native.layout()
        layout.insertWidget(len(inputs), self.probes)
        layout.insertWidget(len(inputs), line(self.draw, self.colours, self.start_over))
        layout.insertWidget(2, self.picker)
        self._rare, self.more = Container(), QCollapsible("More")
        panel(self._rare, [self.within, self.depth, self.white, self.black])
        self.more.addWidget(self._rare.native)
        self.more.layout().setContentsMargins(0, 0, 0, 0)
        below = line(self.see, self.copy, self.all_planes), line(self.explain, self.count_these)
        column(self._form.native, self.more, *below, line(self.save, self.python), self.status, self._busy)
        layout.addStretch(1)
        self._form.margins, self.margins = (6, 4, 6, 4), (0, 0, 0, 0)
        column(self.native, scrolling(self._form.native))
        let_the_wheel_scroll(self.native)

    def _set_level(self, name: str) -> None:
        text = getattr(self, name).value.strip()
        try:
            level = parse_numbers(text) if text else None
        except Refusal:
            level = (math.nan,)
        if all(map(math.isfinite, level or ())):
            self.live.set(**{name: level})
        else:
            self.live.status.complain(
                f"'{text}' is no level. Type a number, or one for each channel, or nothing."
            )

    def _ask_to_save(self) -> None:
        if path := ask_where_to_save(self.native, "Save probe", "shape.probe.tif", "Probes (*.probe.tif)"):
            self.live.save_probe(path)

    def _remove(self, number: int) -> None:
        with self.live.status.reporting():
            self.live.shapes.remove(number)

    def _things_to_show(self) -> list[tuple[str, int]]:
        count = 1 if self.live.maps is None else len(self.live.maps.distances)
        return [("Which is nearest", SHOW_NEAREST), *((f"Map of shape {n + 1}", n) for n in range(count))]

    def _refresh(self) -> None:
        live, layer = self.live, self.live.image.layer
        settings, summary = live.settings, live.summary_settings
        for control, value in (
            (self.image, layer),
            (self.shapes, live.shapes.layer),
            (self.model, settings.model),
            (self.keep, round(100 * settings.keep, 6)),
            (self.most, summary.most or 0),
            (self.depth, summary.depth),
            (self.within, summary.within or 0),
            (self.shown, live.shown),
        ):
            show_value(control, value)
        for name in ("white", "black"):
            field, level = getattr(self, name), getattr(settings, name)
            if not field.native.hasFocus():
                show_value(field, ", ".join(f"{value:g}" for value in level or ()))
            used = "" if live.maps is None else f" ({getattr(live.maps.mapper.lift, name)[0]:g})"
            field.native.setPlaceholderText(f"automatic{used}")
        self.picker.refresh(settings.channels)
        self.probes.show_probes(None if live.maps is None else live.maps.mapper, live.image.view)
        self.picker.channels.visible = len(self.picker.channels.choices) > 1
        self.shown.visible = live.maps is not None and len(live.maps.distances) > 1
        self.all_planes.visible = layer is not None and live.image.layout.is_stack(layer)
        self.see.text = "See the map" if live.shows_image else "See the image"
        for push in (
            self.see,
            self.copy,
            self.all_planes,
            self.explain,
            self.count_these,
            self.save,
            self.python,
        ):
            push.enabled = live.maps is not None

    def _show_status(self) -> None:
        self.status.say(self.live.status.text, error=self.live.status.is_error)
        self._busy.setVisible(self.live.work.is_slow)
        show_progress(
            self.progress, self.live.work, "Mapping…" if KERNELS.are_ready else "Getting the exact map ready…"
        )


def _level_field(label: str, meaning: str) -> Any:
    return LineEdit(
        label=label, tooltip=tip(f"{meaning} Give one number, or one for each channel that is compared.")
    )
