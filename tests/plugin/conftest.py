from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from napari_asplund.plugin.samples import PLUGIN


class Bench:
    """A viewer and its session, driven as a user would. The panel is made only for tests that look at it.

    Any error in the status line fails the test, unless `refused` was waiting for it.
    """

    def __init__(self, viewer, qtbot):
        from napari_asplund.plugin.find.following import FindFollower

        self.viewer, self.qtbot, self.session = viewer, qtbot, FindFollower.of(viewer).session
        self.study, self.image, self.status = self.session.study, self.session.image, self.session.status
        self.files, self.images, self.errors = (
            FindFollower.of(viewer).files,
            FindFollower.of(viewer).images,
            [],
        )
        self.status.changed.connect(self._note_error)
        self.docked = hasattr(viewer, "window")
        if self.docked:
            self.widget  # noqa: B018
        else:
            FindFollower.of(viewer).attend(self)

    def _note_error(self):
        if self.status.is_error:
            self.errors.append(self.status.text)

    @cached_property
    def widget(self):
        return self.open_panel()

    def open_panel(self):
        from napari_asplund.plugin.find.panel.widget import SearchWidget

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

    def release(self, world, dragged=0):
        """The mouse is pressed and, so many pixels further on, let go."""
        event = SimpleNamespace(pos=np.array([9, 9]), position=tuple(world), type="mouse_release", button=1)
        for callback in self.viewer.mouse_drag_callbacks:
            for _ in callback(self.viewer, event) if "napari_asplund" in callback.__module__ else ():
                event.pos = event.pos + dragged

    def click(self, world):
        self.do(self.release, world)

    def settle(self):
        for _ in range(60_000):
            if not self.session.scheduler.is_busy:
                return
            self.qtbot.wait(2)
        raise TimeoutError

    def wait(self):
        self.settle()
        assert self.errors == []

    def do(self, action, *arguments, **options):
        action(*arguments, **options)
        self.wait()

    def refused(self, action, *arguments):
        """Gives what the user is told."""
        with self.status.reporting():
            action(*arguments)
        self.settle()
        errors, self.errors = self.errors, []
        assert errors
        return errors[-1]

    def press(self, button):
        self.do(button.native.click)

    def run(self):
        """Gives the matches' points."""
        self.do(self.session.run)
        return self.points.data

    def refusal(self):
        return self.refused(self.session.run)

    def correct(self, **changes):
        self.do(self.session.correcting.correct, **changes)

    def export(self, path):
        self.do(self.files.export, path)
        return pd.read_csv(path)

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
        return self.session.maps.scores.layer

    @property
    def probe(self):
        self.wait()
        return self.study.probe.build()

    def close(self):
        from napari_asplund.plugin.find.following import FindFollower

        FindFollower.of(self.viewer).close()
        self.session.scheduler.join()
        assert self.errors == []


@pytest.fixture(autouse=True)
def faults(monkeypatch):
    """What goes to napari's error log. A test that expects some empties the list."""
    from napari.utils.notifications import notification_manager

    received = []
    monkeypatch.setattr(notification_manager, "receive_error", lambda _, error, *__: received.append(error))
    yield received
    if received:
        raise received[0]


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """Tests compile what they need as they go, but for those of compiling."""
    from napari_asplund.plugin.common.tasks.compiling import Kernels

    monkeypatch.setattr(Kernels, "prepare", lambda *_: None)
    monkeypatch.setattr(Kernels, "are_ready", True)


@pytest.fixture
def manifest(npe2pm):
    from npe2 import PluginManifest

    import napari_asplund

    npe2pm.register(PluginManifest.from_file(f"{napari_asplund.__path__[0]}/napari.yaml"))


@pytest.fixture
def new_bench(qtbot, manifest):
    """Makes napari's model of a viewer, with no window: many times quicker."""
    from napari.components import ViewerModel

    def make():
        made.append(Bench(ViewerModel(), qtbot))
        return made[-1]

    made = []
    yield make
    for bench in made:
        bench.close()


@pytest.fixture
def bench(new_bench):
    return new_bench()


@pytest.fixture
def window(make_napari_viewer, manifest, qtbot):
    """A real viewer, with the panel docked."""
    bench = Bench(make_napari_viewer(show=True), qtbot)
    yield bench
    bench.close()
