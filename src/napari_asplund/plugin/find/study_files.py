"""The study's file in the window: open it, name it, take earlier work up again, and export from it."""

import logging
from collections.abc import Callable
from pathlib import Path

from psygnal import Signal

from ...core.arrays import Progress, Refusal, number_of
from ...io import save_probe
from ...study import EarlierWork, Export, Store, earlier_work, is_unnamed, new_unnamed_path, remember
from ..common.tasks.wording import mention
from .session import Session
from .study_images import StudyImages

_log = logging.getLogger(__name__)


class StudyFiles:
    """Every edit is saved without this. It only says where, and what to write for other programs."""

    #: Where the study is saved, whether it is, or what earlier work there is.
    changed = Signal()

    def __init__(self, session: Session, images: StudyImages) -> None:
        self._session, self._images, self._study, self._status = (
            session,
            images,
            session.study,
            session.status,
        )
        self.exporting, self._filing, self._saving_probe, self._listing = (
            session.scheduler.task() for _ in range(4)
        )
        self.last_export: Path | None = None
        self.earlier: list[EarlierWork] = []
        self.is_offering = True
        self._watch(session.study.store)

    @property
    def name(self) -> str:
        """Empty until the user has given it one."""
        path = self._study.store.path
        return "" if path is None or is_unnamed(path) else path.name

    def look_for_earlier_work(self) -> None:
        def take(found: list[EarlierWork]) -> None:
            self.earlier = [work for work in found if work.path != self._study.store.path]
            self.changed.emit()

        # Looking into a study locks it for a moment, which must not get in the way of opening it.
        self._session.scheduler.after(
            [self._filing], lambda: self._listing.start(lambda _: earlier_work(), take)
        )

    def decline_offer(self) -> None:
        self.is_offering = False
        self.changed.emit()

    def new(self) -> None:
        has_image = self._session.image.layer is not None
        first = (
            "Press Draw, and drag a box round one object." if has_image else "Open an image, or add a folder."
        )
        self._after_writing(lambda: self._switch(Store(new_unnamed_path), f"This is a new study. {first}"))

    def open(self, path: Path) -> None:
        if path.resolve() == self._study.store.path:
            self._status.say(f"{path.name} is open already.")
            return
        self._status.say(f"Opening {path.name}…")
        said = "Here is your earlier work." if is_unnamed(path.resolve()) else f"Opened {path.name}."
        self._after_writing(
            lambda: self._filing.start(lambda _: Store.open(path), lambda store: self._switch(store, said))
        )

    def save_as(self, path: Path) -> None:
        def save(_: object) -> None:
            old = store.path
            store.save_as(path)
            if old is not None and old != store.path and is_unnamed(old):
                old.unlink(missing_ok=True)

        def tell(_: None) -> None:
            self._remember()
            self._status.say(f"The study is in {path.name}. Every edit is saved there as you make it.")

        store, self._session.last_directory = self._study.store, path.parent
        self._after_writing(lambda: self._filing.start(save, tell, must_finish=True))

    def export(self, path: Path) -> None:
        def begin() -> None:
            def work(progress: Progress) -> Export:
                (run := Export(contents, path, opener, mention, progress)).complete(progress)
                return run

            contents, opener = self._study.contents, self._session.links.opener()
            self.last_export = path
            self._status.say(f"Writing {path.name}…")
            self.exporting.start(work, tell, must_finish=True)

        def tell(done: Export) -> None:
            rows, outputs = [row for row in done.rows if row.count is not None], done.outputs
            stale, errors = (
                sum(row.summary["out of date"] for row in rows),
                sum(bool(row.error) for row in done.rows),
            )
            is_checked = bool(done.spots and done.spots.has_interval)
            objects = number_of(sum(row.count or 0 for row in rows), "object")
            total = "The spot check's estimate" if is_checked else "Their sum, which is unchecked,"
            words = [
                f"Saved {objects} of {number_of(len(rows), 'image')} in {path.name},",
                f"with a row for each image in {outputs.counts.name}.",
                f"{total} is in {outputs.further['totals'].name}.",
            ]
            others = [
                outputs.further["regions"],
                outputs.further["frames"],
                outputs.report,
                *outputs.folders.values(),
            ]
            if names := [other.name for other in others if other and other.exists()]:
                words.append(f"See also {', '.join(names)}.")
            if stale:
                words.append(f"Out of date: {number_of(stale, 'count')}.")
            if errors:
                words.append(f"{outputs.counts.name} has errors for {number_of(errors, 'image')}.")
            self._status.say(" ".join(words), error=bool(stale or errors))

        self._session.last_directory = path.parent
        self._after_writing(begin)

    def save_probe(self, path: Path) -> None:
        def begin() -> None:
            self._session.require_probe()
            probe, view = self._study.probe, self._session.image.view
            # The examples are laid out as the image is, so that find_matches needs no channel_axis.
            axis = (
                -1 if view is None or view.channel_slider is None else view.channel_slider - view.layer.ndim
            )
            self._saving_probe.start(
                lambda _: save_probe(probe.build(axis), path, overwrite=True),
                lambda _: self._status.say(f"Saved {path.name}."),
                must_finish=True,
            )

        self._session.last_directory = path.parent
        self._after_writing(begin)

    def try_saving_again(self) -> None:
        self._study.store.save(self._study.contents)

    def close(self) -> None:
        """The window has gone. Edits that its own file will not take go to the user's data folder."""
        store = self._study.store
        try:
            store.close()
        except OSError:
            try:
                store.save_as(new_unnamed_path())
            except (OSError, Refusal):
                _log.exception("The last edits of the study could not be saved anywhere")
            store.abandon()

    def _after_writing(self, action: Callable[[], None]) -> None:
        """Nothing replaces a write that is under way, so that its failure is always told."""
        writers = [self.exporting, self._filing, self._saving_probe, self._listing]
        self._session.when_ready(lambda: self._session.scheduler.after(writers, action))

    def _switch(self, store: Store, said: str) -> None:
        session = self._session
        try:
            self._study.store.close()
        except OSError:
            store.abandon()
            raise
        self.last_export = None
        session.cancel()
        self._images.leave()
        session.measuring.stop()
        session.examples.detach()
        session.links.clear()
        session.object_layers.clear()
        session.correcting.set_clicking(False)
        session.correcting.kind, self.is_offering = None, False
        self._study.switch_to(store)
        self._watch(store)
        session.suit_probe()
        if not store.contents.images and not store.contents.probe.can_count:
            session.guess_model_anew()
        session.image.refresh()
        self._status.say(said)
        self._remember()
        self._images.arrive()

    def _remember(self) -> None:
        if self.name and self._study.store.path is not None:
            remember(self._study.store.path)
        self.look_for_earlier_work()
        self.changed.emit()

    def _watch(self, store: Store) -> None:
        store.on_written = lambda: self._session.scheduler.post(self.changed.emit)
