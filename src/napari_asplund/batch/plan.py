"""Which images a run has, and which of them an earlier run has finished. Planning replaces nothing."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Self

from ..core.arrays import Progress, Refusal
from ..images import Discovery, FoundImage, ImageSource, KnownImage, discover, label_file, recognise
from .jobs import ImageJob, ImageResult, Mention, reason
from .outputs import Outputs
from .record import Record, read_record, require_same, results_in, root_entry, root_of


@dataclass(frozen=True)
class Plan:
    """`jobs` are in the order of the tables."""

    outputs: Outputs
    jobs: list[ImageJob]
    record: Record
    #: The files that are read, and so must never be written.
    inputs: list[Path | None]
    #: Whether a row that is in the table of images already still holds.
    is_finished: Callable[[ImageResult], bool] = lambda row: False
    found: Sequence[FoundImage] = ()
    skipped: Sequence[str] = ()
    #: Of the run that is resumed: the images whose files are gone, and the folders that a copy stands in for.
    gone: Sequence[str] = ()
    replaced: Sequence[Path] = ()
    #: Its images that this run does not list, whose rows stay.
    kept: Sequence[ImageJob] = ()
    #: The earlier run's tables and such that only some runs have; and its files for single images, by image.
    earlier_results: Sequence[Path] = ()
    earlier_files: dict[str, list[Path]] = field(default_factory=dict)

    @classmethod
    def of_jobs(cls, outputs: Outputs, jobs: Sequence[ImageJob], record: Record) -> Self:
        jobs, folder = outputs.with_files(jobs), outputs.table.parent
        earlier, results = dict[str, list[Path]](), list[Path]()
        with suppress(Refusal, AttributeError, TypeError):  # Nothing can be told from a damaged record.
            listed = (before := read_record(outputs.settings) or {}).get("files", {})
            results = [folder / name for name in results_in(before, outputs.table)]
            earlier = {name: [folder / path for path in paths] for name, paths in listed.items()}
        files = {job.name: list(job.files.values()) for job in jobs if job.files}
        if outputs.options.resume:
            files = earlier | {name: list({*earlier.get(name, ()), *own}) for name, own in files.items()}
        written = {name: sorted({_from(folder, path) for path in own}) for name, own in files.items()}
        return cls(
            outputs,
            jobs,
            record | {"files": written},
            [job.source.path for job in jobs],
            earlier_results=results,
            earlier_files=earlier,
        )

    @classmethod
    def of_files(
        cls,
        images: Sequence[str | Path],
        outputs: Outputs,
        record: Record,
        tool_path: Path | None,
        mention: Mention,
        progress: Progress,
    ) -> Self:
        """From files, folders and patterns. `tool_path` is the probe's or the palette's, if it has one."""
        options, arguments = outputs.options, list(map(str, images))
        if earlier := read_record(outputs.settings) if options.resume else None:
            require_same(earlier, record)
        is_own = _own_files(arguments, outputs, tool_path)
        look = partial(
            discover, arguments, options.series, is_own=is_own, progress=progress, join=options.join
        )
        found = look(root=root_of(earlier, outputs.settings))
        left_out = _LeftOut(earlier or {}, found, outputs, progress)
        if not left_out.kept and any(image.name.startswith("../") for image in found.images):
            # Names start where those of one whole run would.
            found = look(root=None)
        jobs = outputs.with_files([_job(image, outputs, mention) for image in found.images])
        label_images = {job.name: _label_images(job, outputs) for job in jobs}
        then, now = left_out.stamps, {image.name: image.stamp() for image in found.images}
        for name, own in label_images.items():
            if own and now[name]:
                now[name] = [
                    *now[name],
                    *(number for path in own for number in ImageSource(path).stamp() or ()),
                ]
        paths = {
            i.name: [_from(found.root, i.path), i.part]
            for i in found.images
            if i.path and (i.part or i.joined)
        }
        record = record | {
            "images": arguments,
            **root_entry(found.root, outputs.settings),
            "skipped": found.skipped,
        }
        record["stamps"] = {name: then[name] for name in left_out.kept} | now
        record["sources"] = {
            name: own for name, own in left_out.sources.items() if name in left_out.kept
        } | paths

        def is_finished(row: ImageResult) -> bool:
            if row.name not in now:
                return row.name in left_out.kept
            return not row.error and then.get(row.name) == now[row.name]

        plan = cls.of_jobs(outputs, jobs, record)
        return replace(
            plan,
            inputs=[tool_path, *plan.inputs, *(path for own in label_images.values() for path in own)],
            is_finished=is_finished,
            found=found.images,
            skipped=found.skipped,
            gone=[name for name in then if name not in record["stamps"]],
            replaced=left_out.replaced,
            kept=outputs.with_files([ImageJob(name, source) for name, source in left_out.kept.items()]),
        )


class _LeftOut:
    """The images of the run that is resumed which this one does not list.

    Their rows are kept while their files are there, unless a copy of their folder is now being run.
    """

    def __init__(self, earlier: Record, found: Discovery, outputs: Outputs, progress: Progress) -> None:
        self.stamps: dict[str, list[int]] = earlier.get("stamps") or {}
        self.sources: dict[str, list[str]] = earlier.get("sources") or {}
        options, root = outputs.options, root_of(earlier, outputs.settings)
        names = {name for image in found.images for name in (image.name, image.file)}
        # A file that is run whole has no other images than those that were found in it.
        whole = (
            set()
            if options.series
            else {os.path.realpath(image.path) for image in found.images if image.path}
        )
        known = {}
        for name in self.stamps.keys() - names if root else ():
            file, part = self.sources.get(name, (name, ""))
            path = Path(os.path.normpath(Path(root or "", file)))
            if os.path.lexists(path) and os.path.realpath(path) not in whole:
                source = ImageSource(path, part, options.axes, options.level)
                known[name] = KnownImage(
                    source, next(iter(self.stamps[name] or ()), None), cache(partial(_fingerprint, source))
                )
        # Of joined files, the first stands for all.
        new = [replace(image, joined=None) for image in found.images if image.name not in self.stamps]
        copied = set(recognise(known, new, progress).values())
        folders = {name: image.source.path.parent for name, image in known.items() if image.source.path}
        # Two folders may share an image, such as a control, without one being a copy of the other.
        images, copies = Counter(folders.values()), Counter(map(folders.__getitem__, copied))
        self.replaced = [folder for folder, count in copies.items() if 2 * count > images[folder]]
        self.kept = {
            name: image.source
            for name, image in known.items()
            if not (name in copied and folders[name] in self.replaced)
        }


def _fingerprint(source: ImageSource) -> str:
    return source.open("").fingerprint()


def _own_files(arguments: Sequence[str], outputs: Outputs, tool_path: Path | None) -> Callable[[Path], bool]:
    """Tells the files in a folder that are no images to run."""
    folders = [folder.resolve() for folder in (outputs.options.regions, outputs.options.objects) if folder]
    # Label images that lie among the images are known by their names alone.
    elsewhere = {
        f for f in folders if not any(Path(argument).resolve().is_relative_to(f) for argument in arguments)
    }
    tool = tool_path and os.path.realpath(tool_path)

    def is_own(path: Path) -> bool:
        is_labels = bool(elsewhere) and not elsewhere.isdisjoint([path.resolve(), *path.resolve().parents])
        return is_labels or outputs.is_own(path) or os.path.realpath(path) == tool

    return is_own


def _label_images(job: ImageJob, outputs: Outputs) -> list[Path]:
    """Those that are read with it. Its row says if one is missing."""
    paths = []
    for folder in filter(None, (outputs.options.regions, outputs.options.objects)):
        with suppress(Refusal):
            paths.append(label_file(folder, job.name, job.source, "labels"))
    return paths


def _job(image: FoundImage, outputs: Outputs, mention: Mention) -> ImageJob:
    source = image.source(outputs.options.axes, outputs.options.level)
    if isinstance(image.series, Refusal):
        return ImageJob(image.name, source, error=reason(image.series, mention))
    return ImageJob(image.name, source, image.stored_bytes, image.series)


def _from(folder: Path | None, path: Path) -> str:
    """The path as seen from the folder, so that the two can be moved together."""
    with suppress(ValueError):  # On Windows, they may be on different drives.
        if folder is not None:
            return Path(os.path.relpath(path, folder)).as_posix()
    return str(path.absolute())
