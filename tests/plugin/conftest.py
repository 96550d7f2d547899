from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytest

from napari_asplund.plugin.samples import PLUGIN


class Bench:
    """A viewer and its session, driven as a user would. The panel is made only for tests that look at it."""

    def __init__(self, viewer, qtbot):
        from napari_asplund.plugin.attaching import attached

        self.viewer, self.qtbot, self.session = viewer, qtbot, attached(viewer).session
        self.study, self.image, self.status = self.session.study, self.session.image, self.session.status
        self.docked = hasattr(viewer, "window")
        if self.docked:
            self.widget  # noqa: B018
        else:
            attached(viewer).attend(self)

    @cached_property
    def widget(self):
        return self.open_panel()

    def open_panel(self):
        from napari_asplund.plugin.widgets.find_objects import SearchWidget

        if self.docked:
            return self.viewer.window.add_plugin_dock_widget(PLUGIN, "Find objects")[1]
        return self.keep(SearchWidget(self.viewer))

    def keep(self, widget):
        self.qtbot.addWidget(widget.native)
        return widget

    def draw(self, centre, reach, shape_type="rectangle", **options):
        """One example, in a layer of the user's own, in place of any others."""
        corners = np.tile(np.array(centre, float), (4, 1))
        corners[:, -2:] += np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * reach
        shapes = self.viewer.add_shapes([corners], shape_type=shape_type, **options)
        self.session.examples.clear()
        self.session.examples.adopt(shapes)
        return shapes

    def click(self, world):
        event = SimpleNamespace(pos=np.array([9, 9]), position=tuple(world), type="mouse_release", button=1)
        list(self.viewer.mouse_drag_callbacks[-1](self.viewer, event))
        self.wait()

    def wait(self, *runners):
        for _ in range(60_000):
            if not (self.session.is_busy or any(runner.running for runner in runners)):
                return
            self.qtbot.wait(2)
        raise TimeoutError

    def do(self, action, *arguments):
        with self.status.reporting():
            action(*arguments)
        self.wait()

    def press(self, button):
        self.do(button.native.click)

    def run(self):
        """Gives the matches' points."""
        self.do(self.session.run)
        assert not self.status.is_error, self.status.text
        return self.points.data

    def refusal(self):
        self.do(self.session.run)
        assert self.status.is_error
        return self.status.text

    @property
    def count(self):
        return self.study.count

    @property
    def points(self):
        return self.viewer.layers["Asplund matches"]

    @property
    def outlines(self):
        return self.viewer.layers["Asplund outlines"]

    @property
    def map(self):
        return self.session.layers.maps.scores.layer

    @property
    def probe(self):
        self.wait()
        return self.session.probe_maker()()

    def close(self):
        from qtpy.QtCore import QThreadPool

        self.session.cancel()
        self.wait()
        QThreadPool.globalInstance().waitForDone()


@pytest.fixture
def manifest(npe2pm):
    from npe2 import PluginManifest

    import napari_asplund

    npe2pm.register(PluginManifest.from_file(f"{napari_asplund.__path__[0]}/napari.yaml"))


@pytest.fixture
def bench(qtbot, manifest, monkeypatch):
    """napari's model of a viewer, with no window: many times quicker."""
    from napari.components import ViewerModel

    # It would only slow the tests, which compile what they need.
    monkeypatch.setattr("napari_asplund.plugin.widgets.find_objects.compile_in_background", lambda: None)
    bench = Bench(ViewerModel(), qtbot)
    yield bench
    bench.close()


@pytest.fixture
def window(make_napari_viewer, manifest, qtbot):
    """A real viewer, with the panel docked."""
    bench = Bench(make_napari_viewer(show=True), qtbot)
    yield bench
    bench.close()
