import gc

import pytest
from psygnal import SignalInstance
from qtpy.QtWidgets import QApplication, QWidget

from napari_asplund.plugin.common.widgets.controls import follow

pytestmark = pytest.mark.binding


def test_a_widget_follows_a_signal_until_it_is_destroyed(qtbot):
    widget, signal, heard = QWidget(), SignalInstance((int,)), []
    follow([signal], widget, lambda value: heard.append(value))
    gc.collect()
    signal.emit(1)
    with qtbot.waitSignal(widget.destroyed):
        widget.deleteLater()
    signal.emit(2)
    assert heard == [1]


def test_a_widget_that_is_collected_with_its_signal_does_not_crash(qtbot):
    def followed():
        parent, signal = QWidget(), SignalInstance()
        child = QWidget(parent)
        signal.connect(lambda: parent.update())
        # Older than what follows, the widgets are the last that the collector empties.
        gc.collect(0)
        follow([signal], child, lambda: child.update())

    gc.collect()
    before = len(QApplication.allWidgets())
    followed()
    gc.collect()
    qtbot.waitUntil(lambda: len(QApplication.allWidgets()) <= before)
