"""The tab for what is rarely changed: the background, the channels to compare, and batches."""

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QWidget

from ..common.widgets.channels import ChannelPicker
from ..common.widgets.controls import Words, action, column, line, on_change, show_value, tip
from .live import LiveColours
from .work import describe_background


class SettingsTab(QWidget):
    """Its owner lays out the picker's two drop-down lists."""

    def __init__(self, live: LiveColours) -> None:
        super().__init__()
        self._live, status = live, live.status
        self.picker = ChannelPicker(live.image, status, live.image.lay_out, live.tick)
        self._listed: object = None
        self.background = Words()
        self.click = action(status, "", "Then click where there is nothing.", live.ask_for_background)
        self.find_again = action(
            status, "Find it again", "Go back to what is found in the image.", live.find_background
        )
        self.separate = CheckBox(
            text="Level each channel of other images",
            tooltip=tip(
                "For another batch, with other gains. It makes signal out of noise in a control that lacks a "
                "marker."
            ),
        )
        on_change(
            status, self.separate, lambda ticked: live.change(channels="separate" if ticked else "joint")
        )
        column(self, self.background, line(self.click, self.find_again), self.separate, self.picker)
        self.layout().addStretch(1)

    def refresh(self) -> None:
        live, painting = self._live, self._live.painting
        if self._listed != (listed := (live.image.view, live.ticked)):
            self._listed = listed
            self.picker.refresh(live.ticked)
        show_value(self.separate, live.draft.settings.channels == "separate")
        self.background.say("" if painting is None else describe_background(painting))
        what = "glass" if live.draft.settings.model == "thickness" else "background"
        self.click.text = "Stop" if live.awaits_background else f"Click the {what}"
        self.find_again.enabled = painting is not None and painting.classifier.levels.background is not None
