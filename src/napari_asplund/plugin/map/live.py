"""The state of a viewer's Asplund map, and all that the user can do to it. Panels only show this."""

import time
import uuid
from collections.abc import Collection, Iterator
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ...core.arrays import Refusal, Tile, intersection, window
from ...io import data_folder, save_probe
from ..common.inputs.chosen_image import ChosenImage
from ..common.inputs.search_regions import current_plane
from ..common.inputs.shown_part import in_view, shown_part
from ..common.tasks.compiling import prepare_drawing
from ..common.tasks.scheduler import Scheduler
from ..common.tasks.status import Status
from ..common.viewer import transforms
from ..common.viewer.result_layer import bring_into_sight
from ..common.viewer.versions import is_being_drawn
from .first_look import sampled
from .layers import SHOW_IMAGE, SHOW_NEAREST, Limits, MapLayers, limits_of
from .mapper import KERNELS, Maps, MapSettings, brightest
from .remaking import as_python, probe_of
from .shapes import ProbeShapes
from .summaries import MapSummary, SummarySettings, spacing, summarised
from .work import MapRequest, describe, describe_stand_in, map_work

_HOW_TO_START = "Draw a shape, to see where else the image looks like that."
_PANNING_MILLISECONDS = 200


class LiveMap:
    """Every change leads to `_update`, which works out what to map and starts a worker if that is new."""

    changed = Signal()
    selection_changed = Signal()

    def __init__(self, viewer: Any, panels: Collection[Any]) -> None:
        """Nothing is worked out while there are no open `panels`."""
        self.viewer, self.status = viewer, Status(names_tabs=False)
        self.scheduler = scheduler = Scheduler(self.status)
        self.image = ChosenImage(viewer, scheduler, joins_layers=True)
        self.shapes, self.layers = ProbeShapes(viewer, self.image), MapLayers(viewer)
        self.settings, self.summary_settings = MapSettings(), SummarySettings()
        #: Which map is shown, by its probe's number or as SHOW_NEAREST; and whether the image is, instead.
        self.shown, self.shows_image = 0, False
        self.maps: Maps | None = None
        self.summary: MapSummary | None = None
        self.work, self.updating = scheduler.task(), scheduler.task()
        self.panels = panels
        self._asked: tuple[MapRequest, SummarySettings] | None = None
        self._mapped: MapRequest | None = None  # what `maps` are of, once they are exact
        self._shown_for: MapRequest | None = None  # and before that
        self._limits: tuple[MapRequest | None, Limits] = None, []
        self._maxima: tuple[Any, Any] = None, None
        self._row: int | None = None
        self._saved: tuple[Any, Path] | None = None  # the shapes and settings that were last saved, and where
        self._summarised_with = self.summary_settings
        self.is_dragging = self._owes_a_map = self._is_model_chosen = self._needs_redrawing = False
        self._channel_titles: tuple[str, ...] = ()
        self.image.changed.connect(self._on_image)
        self.image.first_seen.connect(self._guess_model)

    def warm_up(self) -> None:
        KERNELS.prepare()
        prepare_drawing()

    def refresh(self) -> None:
        if self.panels:
            self.updating.later(self._update)

    def on_panning(self) -> None:
        """Of a very large image, only the part round the view is mapped."""
        if self.panels and self._asked is not None and self._asked[0].is_partial:
            self.updating.later(self._update, _PANNING_MILLISECONDS)

    def on_removed(self, layer: Any) -> None:
        if self._asked is not None and layer in self._asked[0].view.layers:
            self.work.cancel()
            self.scheduler.post(self._drop)

    # What the user asks for

    def reset(self) -> None:
        self.settings, self.summary_settings, self._is_model_chosen = MapSettings(), SummarySettings(), False

    def set(self, **changes: Any) -> None:
        """Change fields of `settings` or of `summary_settings`."""
        own = {field.name: changes.pop(field.name) for field in fields(MapSettings) if field.name in changes}
        self._is_model_chosen |= "model" in own
        self.settings = replace(self.settings, **own)
        self.summary_settings = replace(self.summary_settings, **changes)
        self.changed.emit()
        self.refresh()

    def choose_image(self, layer: Any) -> None:
        self.shapes.source = None
        self.image.choose(layer)

    def choose_shapes(self, layer: Any) -> None:
        self.shapes.use(layer)
        self.refresh()

    def draw(self) -> None:
        self.image.require_view()
        self.shapes.draw()
        self._drop()
        self.refresh()
        self.show(image=True)
        self.status.say("Drag a box round something.")

    def clear(self) -> None:
        self.shapes.clear()
        self._drop()
        self.refresh()

    def show(self, which: int | None = None, *, image: bool = False) -> None:
        self.shown, self.shows_image = self.shown if which is None else which, image
        self.layers.show(SHOW_IMAGE if image else self.shown)
        if not self.work.is_active:
            self._draw(maps=self.layers.is_incomplete)
            self._announce()
        self.changed.emit()

    def keep_copy(self) -> None:
        if self.summary is None or self.work.is_active:
            raise Refusal("There is no finished map to keep yet. Wait for it, or press Cancel.")
        note = "" if self._require_maps().mapper.is_exact else ", sampled"
        self.layers.release(f"{self.settings.model}, {100 * self.settings.keep:g} %{note}")
        self._draw()
        self.status.say("A hidden copy is in the list of layers. Use File, Save Selected Layers to write it.")

    def save_probe(self, path: Path) -> None:
        save_probe(probe_of(self._require_maps().mapper), path, overwrite=True)
        self._saved = self._probes_key, path
        self.status.say(f"Saved {path.name}. Find objects, the command and load_probe all take it.")

    def python(self) -> str:
        """The lines that make the map that is shown.

        A probe that has no file yet gets one in the data folder.
        """
        maps = self._require_maps()
        if self._saved is None or self._saved[0] != self._probes_key or not self._saved[1].exists():
            (folder := data_folder() / "probes").mkdir(parents=True, exist_ok=True)
            self.save_probe(folder / f"{time.strftime('%Y-%m-%d %H%M%S')} {uuid.uuid4().hex[:4]}.probe.tif")
        assert self._saved is not None
        assert self._asked is not None
        # What is shown may still be a stand-in for the maps that were asked for.
        maps, view = replace(maps, box=self._asked[0].box), self.image.require_view()
        self.status.say(f"Copied. Paste it into napari's console. It reads the probe from {self._saved[1]}.")
        return as_python(maps, max(self.shown, 0), self.summary_settings, view, self._saved[1])

    @property
    def _probes_key(self) -> Any:
        return self._shown_for and (self._shown_for.shapes, self._shown_for.settings)

    def _require_maps(self) -> Maps:
        if self.maps is None:
            raise Refusal(f"There is no map yet. {_HOW_TO_START}")
        if self._owes_a_map or self.updating.is_active or self.maps.mapper.steps.max() > 1:
            raise Refusal("The map is still being made. Try again in a moment.")
        return self.maps

    def map_all_planes(self) -> None:
        if (request := self._request()) is None:
            raise Refusal(f"There is no shape yet. {_HOW_TO_START}")
        whole = window((0,) * len(request.box), request.view.geometry.shape)
        box = tuple(part if axis in request.plane else whole[axis] for axis, part in enumerate(request.box))
        self._start(replace(request, box=box), None)

    def cancel(self) -> None:
        """Stop. What is shown stays only if it is of these shapes and settings."""
        asked, self._owes_a_map = self._asked, False
        self.work.cancel()
        if asked is None or self.summary is None or not asked[0].has_probes_of(self._shown_for):
            self._drop()
        else:
            self.set(**vars(self._summarised_with))
        # Remember the plane as asked for, or it would be mapped again at once.
        request = self._request()
        self._asked = None if request is None else (request, self.summary_settings)
        is_sampled = self.maps is not None and not self.maps.mapper.is_exact
        self.status.say(
            "Cancelled. This map is from a sample of the shape's pixels." if is_sampled else "Cancelled."
        )

    @property
    def selected(self) -> Any:
        """A row of the summary's minima, or None."""
        return None if self.summary is None or self._row is None else self.summary.minima[self._row]

    def select(self, row: int | None) -> None:
        self._row = row
        if self.maps is not None and self.summary is not None and self.image.view is not None:
            self.layers.draw_minima(self.maps, self.summary, self.image.view, row)
        self.selection_changed.emit()

    def select_at(self, world: Any) -> None:
        view = self.image.view
        if (
            view is None
            or self.maps is None
            or self.summary is None
            or not len(minima := self.summary.minima)
        ):
            return
        if (place := view.place_at(world, self.viewer.dims.point)) is not None:
            away, mapper = np.abs(minima["position"] - view.geometry.positions(place)), self.maps.mapper
            near = np.where(away.sum(axis=1) == away[:, mapper.plane].sum(axis=1), away.max(axis=1), np.inf)
            if near.min() <= max(spacing(mapper, minima["probe"][near.argmin()])) / 2 + 2:
                self.select(int(near.argmin()))

    def step(self, step: int) -> None:
        """Select the next minimum, or the one before, and bring it into view."""
        if self.summary is not None and len(self.summary.minima):
            self.select(0 if self._row is None else (self._row + step) % len(self.summary.minima))
            view, points = self.image.require_view(), self.layers.minima.layer
            transforms.centre_view(self.viewer, transforms.applied(view.matrix, points.data[self._row]))

    # Working out what to map

    def _request(self) -> MapRequest | None:
        if self.image.layer is None or not (shapes := self.shapes.read()):
            return None
        view = self.image.require_searchable(self.settings.channels)
        here = current_plane(self.viewer, view)
        plane = tuple(axis for axis, part in enumerate(here) if part is None)
        before = None if self._asked is None else self._asked[0]
        same_image = before is not None and before.scope == self.image.scope
        box = shown_part(self.viewer, view, before.box if before and same_image else None)
        return MapRequest(self.image.scope, tuple(shapes), self.settings, plane, box, view)

    def _update(self) -> None:
        layer = self.shapes.layer
        if self.image.looking.is_active or (layer is not None and is_being_drawn(layer)):
            return
        # Under a moving mouse, a worker that was always replaced would never show anything.
        if self.is_dragging and self._owes_a_map and self.work.is_active:
            return
        try:
            request = self._request()
        except Refusal:
            self._drop()
            raise
        asked = self._asked
        if request is None:
            self._drop()
            if layer is None or not layer.mode.startswith("add"):
                self.status.say("Open an image, or a sample." if self.image.layer is None else _HOW_TO_START)
            return
        is_a_stack = (
            asked and asked[0].planes > 1 and replace(request, plane=asked[0].plane).has_probes_of(asked[0])
        )
        if asked and is_a_stack and request.plane != asked[0].plane:
            return  # The axes were rolled, and the maps of all planes can be seen from the side.
        if (
            asked
            and request.has_probes_of(asked[0])
            and intersection(request.box, asked[0].box) == request.box
        ):
            if asked[1] != self.summary_settings:
                self._start(asked[0], request.box)
            elif self._needs_redrawing or request.view.channel_slider is not None:
                self._draw(maps=self._needs_redrawing)
            return
        if asked is None or request.shapes != asked[0].shapes:
            self._on_other_shapes(request, asked and asked[0])
        self._start(request, in_view(self.viewer, request.view, request.box))

    def _on_other_shapes(self, request: MapRequest, before: MapRequest | None) -> None:
        """Show the map of the shape that was drawn or moved last."""
        count, old = len(request.shapes), before.shapes if before else ()
        moved = [number for number, shape in enumerate(request.shapes) if shape not in old]
        is_parting = count > 1 and count == len(old) and self.shown == SHOW_NEAREST
        if count != len(old):
            self.shapes.colour()
        self.show(
            SHOW_NEAREST if is_parting else (moved or [0])[-1], image=self.shows_image and count == len(old)
        )

    def _start(self, request: MapRequest, visible: Tile | None) -> None:
        def take(made: Maps | MapSummary) -> None:
            self._owes_a_map = False
            if isinstance(made, MapSummary):
                # The minimum that was chosen among the first ones stays chosen.
                chosen = (
                    [] if self.selected is None else np.flatnonzero(made.minima == self.selected).tolist()
                )
                self.summary, self._summarised_with, self._row = made, wanted, next(iter(chosen), None)
                self._draw(maps=False)
                self._announce()
                self.selection_changed.emit()
            else:
                self._take_maps(made, request)
            self.changed.emit()
            self.refresh()

        def run(progress: Any) -> Iterator[Maps | MapSummary]:
            try:
                yield from work(progress)
            except Exception:
                # Post ahead of the error, so that no map of other settings stays beside the message.
                self.scheduler.post(lambda: self._drop(forget=False) if self._asked is asked else None)
                raise

        wanted, maps = self.summary_settings, self.maps
        if self._maxima[0] != request.scope:
            self._maxima = request.scope, cache(partial(brightest, request.view.raster))
        work = map_work(request, visible, wanted, self._maxima[1])
        if request == self._mapped and maps is not None:

            def work(progress: Any) -> Iterator[Maps | MapSummary]:
                yield summarised(maps, wanted, progress)

        asked = self._asked = request, wanted
        self._owes_a_map, self._row = True, None
        self.work.stream(run, take, self._announce)

    def _take_maps(self, maps: Maps, request: MapRequest) -> None:
        is_whole = maps.box == request.box and maps.mapper.steps.max() == 1
        is_good = maps.mapper.samples in (None, sampled(maps.mapper).samples)
        is_exact = is_whole and maps.mapper.is_exact
        # Minima that were settled on a sampled map of the same probes stay until the exact map has its own.
        is_settled = is_exact and self.maps is not None and self.maps.mapper.probes is maps.mapper.probes
        self.summary = self.summary if is_settled else None
        self._shown_for = request
        self.maps, self._mapped = maps, request if is_exact else None
        # The limits hold from plane to plane, so that planes can be compared; and from a sample to its exact
        # map.
        if is_new := not request.has_probes_of(self._limits[0]):
            self._limits = request if is_whole and is_good else None, limits_of(maps)
        self.layers.draw_maps(maps, self._limits[1], self.image.view or request.view, rescale=is_new)
        if self.shapes.layer is not None:
            bring_into_sight(self.viewer, self.shapes.layer)
        if not is_exact:
            self.layers.hide_summary()
            self.status.say(describe_stand_in(request, maps))

    def _draw(self, *, maps: bool = True) -> None:
        view, self._needs_redrawing = self.image.view, False
        if view is None or self.maps is None:
            return
        if maps:
            self.layers.draw_maps(self.maps, self._limits[1], view)
        if self.summary is not None:
            self.layers.draw_nearest(self.maps, self.summary, view)
            self.layers.draw_minima(self.maps, self.summary, view, self._row)

    def _drop(self, *, forget: bool = True) -> None:
        """Take the layers away. Unless it is to `forget` the request, that is not tried again."""
        self.maps, self.summary, self._mapped, self._row = None, None, None, None
        self._shown_for = None
        if forget:
            self.work.cancel()
            self._asked, self._maxima, self._limits = None, (None, None), (None, [])
        self.layers.remove()
        self.changed.emit()
        self.selection_changed.emit()

    def _announce(self) -> None:
        if self._asked is not None and self.maps is not None and self.summary is not None:
            made = self._mapped or self._asked[0], self.maps, self.summary, self._summarised_with.within
            self.status.say(describe(*made, is_labelled=self.shown == SHOW_NEAREST))

    def _on_image(self) -> None:
        titles = () if self.image.view is None else self.image.view.geometry.channel_titles
        if titles != self._channel_titles:
            self.settings = replace(self.settings, channels=None, white=None, black=None)
        self._channel_titles, self._needs_redrawing = titles, True
        self.changed.emit()
        self.refresh()

    def _guess_model(self, dark: bool) -> None:
        if not self._is_model_chosen:
            self.settings = replace(self.settings, model="exposure" if dark else "thickness")
