"""napari's File > Save, and the panels' Export button."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import KINDS, kind_of
from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.plugin import messages, workspace
from napari_msi.plugin.host import find_caller, window_of
from napari_msi.plugin.layers import RESULT
from napari_msi.plugin.places import HOME, PLACE

FORMATS = {
    "Results file (*.h5ad)": ".h5ad",
    "Report (*.html)": ".html",
    "Figure (*.png)": ".png",
    "Vector figure (*.svg)": ".svg",
    "Image with pixel size (*.ome.tif)": ".ome.tif",
    "Table (*.csv)": ".csv",
    "Features as imzML (*.imzML)": ".imzML",
}


def export_result(path: Path, result: Any, progress: ProgressCallback | None = None) -> None:
    """In the format that the suffix names."""
    suffix = path.suffix.lower()
    if suffix == ".h5ad":
        msi.save(path, result.features, _named([result]), progress=progress)
    elif suffix == ".html":
        msi.write_report(path, result.features, _named([result]), progress=progress)
    elif suffix == ".imzml":
        msi.export_imzml(path, result.features, progress=progress)
    elif suffix == ".csv":
        msi.export_table(path, result)
    else:
        msi.export_image(path, result)


def write_results(path: str, layer_data: list[Any]) -> list[str]:
    target = ending_in(".h5ad", path)
    return _write(target, lambda: saving(target, layer_data))


def saving(path: Path, layer_data: list[Any]) -> Callable[[Progress], None]:
    """Work for a thread: the whole workspace, as it is now, in one results file."""
    from napari_msi.core.export.results_file import write_file

    records = workspace.snapshot(layer_data)
    if all(one["source"] is None for one in records):
        raise InputError(
            f"{path} was not written: none of these layers shows a section. Add its own."
        )
    if left := [state["name"] for _, state, kind in layer_data if kind not in workspace.KINDS_KEPT]:
        warn(
            f"{path.name} lacks {listed(left)}. Save such layers with File > Save Selected Layers."
        )

    def work(progress: Progress) -> None:
        stored = workspace.with_features(records, progress.part(0, 0.3))
        results = [one["result"] for one in stored if one["result"] is not None]
        sets = [one["source"] for one in stored if one["source"] is not None]
        sets += [one.features for one in results if one.features is not None]
        write_file(path, sets[-1], _named(results), stored, progress.part(0.3, 1))

    return work


def write_imzml(path: str, layer_data: list[Any]) -> list[str]:
    target = ending_in(".imzML", path)

    def prepare() -> Callable[[Progress], Any]:
        features = _top_features(target, layer_data)
        return lambda progress: msi.export_imzml(target, features, progress=progress)

    return [*_write(target, prepare), str(target.with_suffix(".ibd"))]


def write_ome_tiff(path: str, data: Any, settings: dict[str, Any]) -> list[str]:
    from napari_msi.core.export.images import write_ome_tiff as write

    target = ending_in(".ome.tif", path, ".tif", ".tiff")
    write(target, np.asarray(data), bool(settings.get("rgb")), pixel_size_of(settings))
    return [str(target)]


def pixel_size_of(state: Mapping[str, Any]) -> tuple[float, ...] | None:
    """That of the data, however their layer was moved or fitted beside others."""
    if (place := state["metadata"].get(PLACE)) is not None:
        size = np.linalg.norm(state["metadata"][HOME][:2, :2], axis=0)
        return tuple(size.tolist()) if place.unit == "µm" else None
    is_known = str((state.get("units") or ("pixel",))[-1]) in ("µm", "micrometer")
    return tuple(state["scale"][-2:]) if is_known else None


def ending_in(suffix: str, path: str, *others: str) -> Path:
    """The dialog did not ask about replacing a file of the longer name, so none is replaced."""
    if path.lower().endswith((suffix.lower(), *others)):
        return Path(path)
    names = (Path(path + f" ({n})" * (n > 1) + suffix) for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def _write(path: Path, prepare: Callable[[], Callable[[Progress], Any]]) -> list[str]:
    """A script waits for the file. A user goes on, and gets a message in place of a traceback."""
    viewer, is_interactive = find_caller()
    if not is_interactive:
        prepare()(Progress())
        return [str(path)]
    from napari_msi.plugin.widgets.waiting import save_meanwhile

    try:
        with warnings_sent_to(messages.show_warning):
            save_meanwhile(path, prepare(), window_of(viewer))
    except InputError as error:
        messages.show_error(str(error))
    return [str(path)]


def _top_features(path: Path, layer_data: list[Any]) -> Any:
    held = [settings["metadata"].get(RESULT) for _, settings, _ in layer_data]
    sets = [one for one in held if kind_of(one) == "Features"]
    sets += [one.features for one in held if kind_of(one) in KINDS and one.features]
    if not sets:
        raise InputError(f"{path} was not written: these layers hold no analysis. Run one first.")
    return sets[-1]


def _named(results: list[Any]) -> dict[str, Any]:
    """A result brings along any that it was made from."""
    parts = (part for result in results for part in vars(result).values())
    results = [*(part for part in parts if kind_of(part) in KINDS), *results]
    named: dict[str, Any] = {}
    for result in {id(result): result for result in results}.values():
        kind = kind_of(result).lower()
        count = sum(type(other) is type(result) for other in named.values())
        named[f"{kind}_{count + 1}" if count else kind] = result
    return named
