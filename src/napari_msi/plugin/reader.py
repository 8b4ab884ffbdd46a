"""Opening files that are dropped on the viewer, and the samples."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_msi.core.base.errors import InputError, doubts_sent_to
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.section import open_imzml
from napari_msi.core.imzml import files
from napari_msi.plugin import layers, messages, scene

if TYPE_CHECKING:
    from napari.components import ViewerModel

_OPENED_AS = "msi_opened_as"
_QUICK_BYTES = 40 * 2**20  # a pair smaller than this opens before anyone would notice
_NOTHING_TO_ADD: list[Any] = [(None,)]


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    paths = _as_paths(path)
    return read if all(path.suffix.lower() in files.SUFFIXES for path in paths) else None


def read(path: str | list[str]) -> list[Any]:
    viewer, is_interactive = _caller()
    pairs = {files.fold_name(str(given.with_suffix(""))): given for given in _as_paths(path)}
    if not is_interactive:
        found = [_open(given, viewer, in_background=False) for given in pairs.values()]
        return [layer for layer in found if layer] or _NOTHING_TO_ADD
    # napari would bury our message under its own, so a user at the window gets it directly.
    found = []
    with doubts_sent_to(messages.show_doubt):
        for given in pairs.values():
            try:
                found.append(_open(given, viewer, in_background=True))
            except InputError as error:
                messages.show_error(str(error))
    return [layer for layer in found if layer] or _NOTHING_TO_ADD


def sample_section() -> list[Any]:
    from napari_msi.core.data.samples import sample_section_path

    return read(str(sample_section_path()))


def _as_paths(path: str | list[str]) -> list[Path]:
    return [Path(one) for one in (path if isinstance(path, list) else [path])]


def _caller() -> tuple[ViewerModel | None, bool]:
    """The viewer that is opening the file, and whether a user at its window asked for that.

    napari tells a reader neither, and its current viewer may be another or none.
    """
    from napari.components import ViewerModel

    viewer, is_interactive, frame = None, False, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("napari."):
            owner = frame.f_locals.get("self")
            viewer = owner if viewer is None and isinstance(owner, ViewerModel) else viewer
            is_interactive |= frame.f_globals["__name__"].startswith("napari._qt.qt_viewer")
    return viewer, is_interactive and hasattr(viewer, "window")


def _open(
    given: Path, viewer: ViewerModel | None, *, in_background: bool
) -> layers.LayerData | None:
    header = files.find_header(given)
    mark = {_OPENED_AS: (header, given.suffix.lower())}
    if viewer is not None:
        viewer.canvas.overlays.scale_bar.visible = True
        # Dropping both files of a pair calls the reader once for each.
        marks = (layer.metadata.get(_OPENED_AS) for layer in viewer.layers)
        if any(other and other[0] == header and other != mark[_OPENED_AS] for other in marks):
            return None

    def load(progress: Progress) -> layers.LayerData:
        section = open_imzml(header, progress=progress.part(0, 0.5))
        image, settings, kind = layers.tic_layer(section, progress.part(0.5, 1))
        return image, settings | {"metadata": settings["metadata"] | mark}, kind

    size = header.stat().st_size + files.find_binary(header).stat().st_size
    if viewer is None or not in_background or size < _QUICK_BYTES:
        return load(Progress())
    _fill_later(viewer, header, mark, load)
    return None


def _fill_later(
    viewer: Any, header: Path, mark: dict[str, Any], load: Callable[[Progress], layers.LayerData]
) -> None:
    """Show a placeholder that counts up until the section replaces it. Deleting it cancels."""
    from napari_msi.plugin.jobs import Job

    nothing = np.full((2, 2), np.nan)
    placeholder = viewer.add_image(
        nothing, name=f"Opening {header.stem}", contrast_limits=(0, 1), metadata=dict(mark)
    )

    def watch(job: Job) -> None:
        if placeholder not in viewer.layers:
            job.cancel()
        elif not job.has_ended:
            placeholder.name = f"Opening {header.stem}: {job.fraction:.0%}"
        else:
            viewer.layers.remove(placeholder)
            for doubt in job.doubts:
                messages.show_doubt(doubt)
            if job.error:
                messages.show_error(job.error)
            elif job.result:
                scene.add(viewer, job.result, job.result[1]["metadata"][layers.RESULT])

    Job(viewer.window._qt_window, load, watch)
