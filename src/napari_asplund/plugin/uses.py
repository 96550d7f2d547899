"""What can be done with a session's count and probe: measure, export, save, and run on a folder."""

from pathlib import Path
from typing import Any

from napari.layers import Image

from ..core.arrays import Refusal
from ..io import save_probe as write_probe
from ..study import Export, ImageCount
from . import geometry
from .session import Session
from .sources import image_layers, source_of
from .style import FILE_KEY


def save_probe(session: Session, path: Path) -> None:
    def save() -> None:
        probe = session.probe_maker()
        session.save(
            lambda _: write_probe(probe(), path, overwrite=True),
            lambda _: session.status.say(f"Saved {path.name}."),
        )

    session.last_directory = path.parent
    session.when_ready(save)


def measure(session: Session) -> None:
    def tell() -> None:
        session.status.say("Outlined and measured. To mend an outline, paint in its layer and press again.")
        session.measured.emit()

    count = session.correcting.count
    session.status.say("Outlining…")
    session.when_ready(lambda: session.measuring.measure(count, tell))


def export(session: Session, path: Path) -> None:
    def write() -> None:
        export, style = (
            Export(count, session.measuring.table if count is session.study.count else None),
            session.folder.choices["csv"],
        )
        saved = f"Saved {len(export.table):,} rows in {path.name}, and their settings beside it."
        session.save(lambda _: export.write(path, style), lambda _: session.status.say(saved))

    def measure_first() -> None:
        if session.measuring.is_on:
            session.measuring.measure(count, lambda: session.when_ready(write))
        else:
            write()

    count, session.last_directory = session.correcting.count, path.parent
    session.when_ready(measure_first)


def count_folder(session: Session, folder: Path, output: Path) -> None:
    session.last_directory = output.parent
    session.when_ready(
        lambda: session.folder.start(folder, output, session.probe_maker(), session.image.layout.level)
    )


def open_counted(session: Session, row: ImageCount) -> None:
    """Open a row of the folder's table, and search it as the study now would."""

    def add(layer: tuple[Any, dict[str, Any]]) -> None:
        data, keywords = layer
        stated = keywords.pop("stated")
        # Its calibration stays out of the layer, which would otherwise lie beside those opened by hand.
        image = Image(data, **keywords)
        session.image.stated[image] = stated
        session.viewer.add_layer(image)
        show(image)

    def show(image: Any) -> None:
        session.image.choose(image)
        geometry.fit_view(session.viewer, image)
        if session.study.count is None:
            session.run()

    if row.count is None:
        raise Refusal(f"{row.name}: {row.error}")
    key = session.folder.key(row.name)
    if opened := [image for image in image_layers(session.viewer) if image.metadata.get(FILE_KEY) == key]:
        show(opened[0])
    else:
        session.status.say(f"Opening {row.name}…")
        session.chores.start(session.folder.opener(row.name), add)


def corrected_counts(session: Session) -> dict[str, int]:
    """Of the folder's images that are open, by their names."""
    marked = (
        (source_of(count).layer.metadata.get(FILE_KEY), count) for count in session.study.counts.values()
    )
    return {key[1]: len(count.tally) for key, count in marked if key and key == session.folder.key(key[1])}
