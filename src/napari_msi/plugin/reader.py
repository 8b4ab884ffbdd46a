"""Opening files that are dropped on the viewer, and the samples."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator, Sequence
from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_msi.core import pipeline
from napari_msi.core.base.errors import InputError, warnings_sent_to
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.sections.opening import content_of, main_path
from napari_msi.core.imzml import files
from napari_msi.core.simulate import samples
from napari_msi.core.slides.formats import is_scan
from napari_msi.core.tables.spots import intensities_beside
from napari_msi.plugin import layers, messages, places, scene, stains, workspace
from napari_msi.plugin.host import find_caller, window_of
from napari_msi.plugin.layers import Settings

_OPENED_AS = "msi_opened_as"
_QUICK_BYTES = 40 * 2**20  # a pair smaller than this opens before anyone would notice
_COST_PER_BYTE = dict.fromkeys((".csv", ".tsv", ".txt"), 10) | {".xlsx": 200}  # imzML's is 1
_COMPRESSED_COST = 10
_PARTIAL = re.compile(r" with partial=True \(.*?\)")
Added = Sequence[layers.LayerData | tuple[None]]
_NOTHING_TO_ADD: Added = [(None,)]  # napari's sign for a file that was read and gave no layer


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], Added] | None:
    return read if all(is_scan(one) or content_of(one) for one in _as_paths(path)) else None


def read(path: str | list[str]) -> Added:
    viewer, is_interactive = find_caller()
    if viewer is not None:
        places.watch(viewer)
    pairs = {
        files.fold_name(str(given.with_suffix("") if _is_imzml(given) else main_path(given))): given
        for given in _as_paths(path)
    }
    if not is_interactive:
        found = [_open(given, viewer, in_background=False) for given in pairs.values()]
    else:  # napari would wrap our error in its own, so it is shown to the user directly
        found = []
        messages.withdraw_errors()
        with warnings_sent_to(messages.show_warning):
            for given in pairs.values():
                try:
                    found.append(_open(given, viewer, in_background=True))
                except InputError as error:
                    _show_error(viewer, given, str(error))
    return [layer for some in found for layer in some] or _NOTHING_TO_ADD


def sample_section() -> Added:
    return _open_sample(lambda progress: _load(samples.sample_section_path(), progress))


def sample_analysis() -> Added:
    def load(progress: Progress) -> list[layers.LayerData]:
        from napari_msi.core.sample import analyse_sample

        section, _, results = analyse_sample(progress)
        return layers.sample_layers(section, *results.values())

    return _open_sample(load)


def sample_study() -> Added:
    return _open_sample(lambda progress: _load(samples.sample_study_path(), progress))


def _open_sample(load: Callable[[Progress], list[layers.LayerData]]) -> Added:
    viewer, is_interactive = find_caller()
    if viewer is not None:
        places.watch(viewer)
    if is_interactive and viewer is not None:  # its first use simulates it, which takes seconds
        from napari_msi.plugin.stepping import call_later

        # napari refuses a sample without a layer, so it is left to add the placeholder.
        data = _placeholder(viewer, "the sample", {})

        def fill() -> None:
            for layer in viewer.layers:
                if layer.data is data[0]:
                    _fill_later(viewer, layer, load)

        call_later(window_of(viewer), 0, fill)
        return [data]
    found = load(Progress())
    _open_workbench_soon(viewer, found)
    return found


def _is_imzml(path: Path) -> bool:
    return path.suffix.lower() in files.SUFFIXES


def _as_paths(path: str | list[str]) -> list[Path]:
    return [Path(one) for one in (path if isinstance(path, list) else [path])]


def _open(
    given: Path, viewer: ViewerModel | None, *, in_background: bool
) -> list[layers.LayerData]:
    if is_scan(given):  # only its coarsest level is read
        return [stains.scan_layer(given)]
    content, path = content_of(given), main_path(given.absolute())
    load = workspace.opened if content == "results" else _load
    if content == "imzml":
        path = files.find_header(given)
        size = path.stat().st_size + files.find_binary(path).stat().st_size
    elif content == "bruker":
        size = _COMPRESSED_COST * sum(file.stat().st_size for file in path.glob("analysis.*"))
    elif content == "analyze":
        size = spectra.stat().st_size if (spectra := path.with_suffix(".img")).is_file() else 0
    else:
        if content == "positions" and len(partners := intensities_beside(path)) == 1:
            path = partners[0]
        size = path.stat().st_size if path.is_file() else 0
        size *= _QUICK_BYTES if content == "design" else _COST_PER_BYTE.get(path.suffix.lower(), 1)
    mark = {_OPENED_AS: (path, given.name.lower())}
    if viewer is not None:
        # Dropping several files of one run calls the reader once for each.
        marks = (layer.metadata.get(_OPENED_AS) for layer in viewer.layers)
        if any(other and other[0] == path and other != mark[_OPENED_AS] for other in marks):
            return []

    def marked(progress: Progress) -> list[layers.LayerData]:
        found = load(path, progress)
        found[0][1]["metadata"].update(mark)
        return found

    if viewer is not None and in_background and size >= _QUICK_BYTES:
        nothing, settings, _ = _placeholder(viewer, path.stem, mark)
        _fill_later(viewer, viewer.add_image(nothing, **settings), marked, given)
        return []
    found = marked(Progress())
    _open_workbench_soon(viewer, found)
    return found


def _show_error(viewer: ViewerModel, path: Path | None, message: str) -> None:
    """Where the message suggests partial=True, offer a button for that instead."""
    if path is None or viewer is None or not _PARTIAL.search(message):
        messages.show_error(message)
        return

    def salvage() -> None:
        nothing, settings, _ = _placeholder(viewer, path.stem, {})
        _fill_later(viewer, viewer.add_image(nothing, **settings), lambda p: _load(path, p, True))

    messages.show_error(_PARTIAL.sub("", message), {"Open the complete spectra": salvage})


def _load(path: Path, progress: Progress, partial: bool = False) -> list[layers.LayerData]:
    data = pipeline.open_data(path, partial=partial, progress=progress.part(0, 0.5))
    return layers.layers_of(data, progress=progress.part(0.5, 1))


def _open_workbench_soon(viewer: ViewerModel, found: list[layers.LayerData]) -> None:
    """Open it once napari has added the layers, at the step of their last result."""
    if window_of(viewer) is not None:
        from napari_msi.plugin.launch import open_workbench
        from napari_msi.plugin.stepping import call_later

        last = layers.last_result(found)
        sources = [settings["metadata"].get(layers.SOURCE) for _, settings, _ in found]

        def show() -> None:
            open_workbench(viewer, last, [one for one in sources if one is not None])

        call_later(window_of(viewer), 0, show)


def _placeholder(viewer: ViewerModel, name: str, mark: Settings) -> layers.LayerData:
    settings = {
        "name": f"Opening {name}",
        "contrast_limits": (0, 1),
        "units": viewer.layers[-1].units[-2:] if viewer.layers else None,
        "metadata": dict(mark),
        "visible": False,
    }
    return np.full((2, 2), np.nan), settings, "image"


def _fill_later(
    viewer: ViewerModel,
    placeholder: Layer,
    load: Callable[[Progress], list[layers.LayerData]],
    path: Path | None = None,
) -> None:
    """Load in the background, with the progress in the placeholder's name. Deleting it cancels."""
    from napari_msi.plugin.jobs import Job
    from napari_msi.plugin.stepping import Stepper

    window, title = window_of(viewer), placeholder.name

    def fill(found: list[layers.LayerData]) -> Generator[None, None, None]:
        for number, (image, settings, kind) in enumerate(found):
            if not number and places.PLACE not in settings["metadata"] and kind == "image":
                source = settings["metadata"][layers.SOURCE]
                yield from scene.adding(viewer, (image, settings, kind), source, placeholder)
                places.look_at(viewer, [placeholder.metadata.get(places.PLACE) or places.Place()])
            else:
                if not number:
                    viewer.layers.remove(placeholder)
                viewer.add_layer(Layer.create(image, settings, kind))
            yield
        _open_workbench_soon(viewer, found)

    def watch(job: Job[list[layers.LayerData]]) -> None:
        if placeholder not in viewer.layers:
            job.cancel()
        elif not job.has_ended:  # in steps, since each new name repaints the window
            placeholder.name = f"{title}: {round(job.fraction, 1):.0%}"
        elif job.error:
            viewer.layers.remove(placeholder)
            _show_error(viewer, path, job.error)
        elif job.is_cancelled:
            viewer.layers.remove(placeholder)
        else:
            Stepper(window, fill(job.result)).step()

    Job(window, load, watch)
