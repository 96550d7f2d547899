"""Which images a study has, what they are called, and where their files are."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...images import FoundImage, ImageSource, names_for, real_path
from ..contents import Contents, Problem, StudyImage


def with_files(
    contents: Contents,
    found: Sequence[FoundImage],
    moved: Mapping[FoundImage, int],
) -> tuple[Contents, list[int]]:
    """The contents with these images in this order, and their numbers.

    One that is there already keeps all it has. `moved` says which image each of some files is.
    """
    moving, displaced = set(moved.values()), set[int]()
    known = {image.source.identity: image for image in contents.images.values() if image.number not in moving}
    axes, level = contents.choices.axes.strip() or None, contents.choices.level
    channels = _chosen_channels(contents)
    rank, number, images = _last_rank(contents), contents.next_number, []
    for each in (each for each in found if each.path is not None):
        assert each.path is not None
        source = ImageSource(real_path(each.path), each.part, axes, level, channels, joined=each.joined)
        # A file that could not be read stood as one image, though it may hold several.
        unread = known.get(replace(source, series="").identity)
        image = known.pop(source.identity, None) or known.pop(replace(source, channels=None).identity, None)
        if moved.get(each) in contents.images and not (image and image.has_manual_work):
            displaced |= {image.number} if image else set()
            image = contents.images[moved[each]]
        if image is None and unread is not None and unread.search is None:
            image = known.pop(unread.source.identity)
        if image is None:
            image, number = StudyImage(number, each.name, source), number + 1
        kept = source if image.search is None else replace(image.source, path=source.path, joined=each.joined)
        rank += 1
        images.append(replace(image, source=kept, rank=rank))
    # Files that were added one by one, before they were joined.
    parts = {
        path
        for i in images
        if i.source.joined and i.source.path
        for path in i.source.joined.paths(i.source.path)
    }
    rest = {
        key: image
        for key, image in contents.images.items()
        if key not in displaced
        and (image.source.joined or image.source.path not in parts or image.has_manual_work)
    }
    contents = replace(contents, images=rest, current=contents.current if contents.current in rest else None)
    contents = without_label_images(_named(replace(contents.with_images(*images), next_number=number)))
    return contents, [image.number for image in images if image.number in contents.images]


def without_label_images(contents: Contents) -> Contents:
    """Those in a folder of their own have no name that tells them from images."""
    files = contents.label_files()
    rest = {n: i for n, i in contents.images.items() if i.source.path not in files or i.has_manual_work}
    if len(rest) == len(contents.images):
        return contents
    return _named(
        replace(contents, images=rest, current=contents.current if contents.current in rest else None)
    )


def with_layer(
    contents: Contents, number: int | None, name: str, source: ImageSource
) -> tuple[Contents, int]:
    """The contents with the image that a layer shows: a new one, or that of `number` as it is now read."""
    if number not in contents.images or number is None:
        number = contents.next_number
        image = StudyImage(number, name, source, _last_rank(contents) + 1)
        return _named(replace(contents.with_images(image), next_number=number + 1)), number
    image = contents.images[number]
    if image.search is not None and source.calibration != image.source.calibration:
        image = _recalibrated(image, source)
    elif image.source == source and (source.path is not None or image.name == name):
        return contents, number
    return _named(contents.with_images(replace(image, name=name, source=source))), number


def relinked(contents: Contents, number: int, path: Path) -> Contents:
    """One image's file is at `path`. Other missing ones are looked for where the same move would put them."""
    old, path = contents.images[number].source.path, real_path(path)
    assert old is not None
    moved = []
    for image in contents.images.values():
        own = image.source.path
        if own == old:
            moved.append(replace(image, source=replace(image.source, path=path), stamp=None))
        elif (
            own is not None
            and contents.problems.get(image.number) is Problem.MISSING
            and own.drive == old.drive
        ):
            beside = real_path(path.parent / os.path.relpath(own, old.parent))
            if beside.exists():
                moved.append(replace(image, source=replace(image.source, path=beside)))
    found = dict.fromkeys(image.number for image in moved)
    return _named(contents.with_images(*moved)).with_problems(found)


def _recalibrated(image: StudyImage, source: ImageSource) -> StudyImage:
    """A layer that is given a scale after it was counted needs no new search."""
    search, calibration = image.search, source.calibration
    if search is None or calibration is None or len(calibration.units) != len(search.geometry.axes):
        return image
    return replace(image, search=replace(search, geometry=search.geometry.calibrated(calibration)))


def _chosen_channels(contents: Contents) -> tuple[int, ...] | None:
    """If the probe has been used on some channels of a file, those; new files are then read alike."""
    searched = [i for i in contents.in_order() if i.search and i.source.path and contents.is_on_scale(i)]
    return searched[-1].source.channels if searched else None


def _last_rank(contents: Contents) -> int:
    return max((image.rank for image in contents.images.values()), default=0)


def _named(contents: Contents) -> Contents:
    """Files are named as the command names them, and no two images alike."""
    paths = list({path for image in contents.images.values() if (path := image.source.named_path)})
    files, taken, renamed = dict(zip(paths, names_for(paths) if paths else [], strict=True)), set[str](), []
    for image in sorted(contents.in_order(), key=lambda image: image.source.path is None):
        source, name = image.source, image.name
        if source.named_path is not None:
            name = files[source.named_path] + (f"/{source.series}" if source.series else "")
            name += f" (channel {', '.join(map(str, source.channels))})" if source.channels else ""
        while name in taken:
            name += f" ({image.number})"
        taken.add(name)
        if name != image.name:
            renamed.append(replace(image, name=name))
    return contents.with_images(*renamed)
