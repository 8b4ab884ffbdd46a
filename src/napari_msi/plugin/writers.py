"""napari's File > Save, and the panels' Export button."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import KINDS, Result, kind_of
from napari_msi.core.base.errors import InputError, listed, warn, warnings_sent_to
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.features.features import Features
from napari_msi.plugin import messages, workspace
from napari_msi.plugin.host import find_caller, window_of
from napari_msi.plugin.layers import RESULT, LayerData, Settings
from napari_msi.plugin.places import HOME, PLACE
from napari_msi.plugin.stains import IS_BESIDE, SCAN

FORMATS = {
    "Results file (*.h5ad)": ".h5ad",
    "Report (*.html)": ".html",
    "Figure (*.png)": ".png",
    "PDF (*.pdf)": ".pdf",
    "Vector figure (*.svg)": ".svg",
    "Image with pixel size (*.ome.tif)": ".ome.tif",
    "Table (*.csv)": ".csv",
    "Features as imzML (*.imzML)": ".imzML",
}


def export_result(path: Path, result: Result, progress: ProgressCallback | None = None) -> None:
    """Write a result in the format that the path's suffix names."""
    suffix = path.suffix.lower()
    if suffix == ".html":
        msi.write_report(path, result.features, _named([result]), progress=progress)
    elif suffix in (".h5ad", ".imzml"):
        if result.features is None:
            raise InputError(
                f"{path} was not written: this result has no features. Choose another format."
            )
        if suffix == ".h5ad":
            msi.save(path, result.features, _named([result]), progress=progress)
        else:
            msi.export_imzml(path, result.features, progress=progress)
    elif suffix == ".csv":
        msi.export_table(path, _all_tests(result) if isinstance(result, msi.Biomarkers) else result)
    else:
        msi.export_image(path, result)


def _all_tests(found: msi.Biomarkers) -> pd.DataFrame:
    """The sources' tests, and under them the ions'."""
    table = pd.concat([found.table.astype({"source": "Int64"}), found.signals], ignore_index=True)
    return table[list(dict.fromkeys(["source", "signal", *table]))].rename(columns={"signal": "mz"})


def write_results(path: str, layer_data: list[LayerData]) -> list[str]:
    target = ending_in(".h5ad", path)
    return _write(target, lambda: saving(target, layer_data))


def saving(path: Path, layer_data: list[LayerData]) -> Callable[[Progress], None]:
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
    mark = workspace.Saving().mark(layer_data)

    def work(progress: Progress) -> None:
        stored = workspace.with_features(records, progress.part(0, 0.3))
        results = [one["result"] for one in stored if one["result"] is not None]
        sets = [one["source"] for one in stored if one["source"] is not None]
        sets += [one.features for one in results if one.features is not None]
        write_file(path, sets[-1], _named(results), stored, progress.part(0.3, 1))
        mark.is_done = True

    return work


def write_imzml(path: str, layer_data: list[LayerData]) -> list[str]:
    target = ending_in(".imzML", path)

    def prepare() -> Callable[[Progress], object]:
        features = _top_features(target, layer_data)
        return lambda progress: msi.export_imzml(target, features, progress=progress)

    return [*_write(target, prepare), str(target.with_suffix(".ibd"))]


def write_ome_tiff(path: str, data: Any, settings: Settings) -> list[str]:
    from napari_msi.core.export import images

    target, size = ending_in(".ome.tif", path, ".tif", ".tiff"), pixel_size_of(settings)
    is_rgb = bool(settings.get("rgb"))
    levels = list(data) if settings.get("multiscale") else [data]
    if len(levels) > 1 and levels[0].ndim == 2 + is_rgb:
        return _write(target, lambda: lambda _: images.write_pyramid(target, levels, size))
    images.write_ome_tiff(target, np.asarray(levels[0]), is_rgb, size)
    return [str(target)]


def pixel_size_of(state: Settings) -> tuple[float, float] | None:
    """The data's pixel size, however the layer was moved or scaled to fit beside others."""
    if (place := state["metadata"].get(PLACE)) is not None:
        size = np.linalg.norm(state["metadata"][HOME][:2, :2], axis=0)
        return tuple(size.tolist()) if place.unit == "µm" else None
    if SCAN in state["metadata"] or IS_BESIDE in state["metadata"]:
        return getattr(state["metadata"].get(SCAN), "pixel_size", None)
    is_known = str((state.get("units") or ("pixel",))[-1]) in ("µm", "micrometer")
    return tuple(state["scale"][-2:]) if is_known else None


def ending_in(suffix: str, path: str, *others: str) -> Path:
    """Add the suffix if it is missing. The dialog did not confirm that name, so it must be new."""
    if path.lower().endswith((suffix.lower(), *others)):
        return Path(path)
    names = (Path(f"{path} ({n}){suffix}" if n > 1 else path + suffix) for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def _write(path: Path, prepare: Callable[[], Callable[[Progress], object]]) -> list[str]:
    """Write at once for a script. For a user, write in the background and show any error."""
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


def _top_features(path: Path, layer_data: list[LayerData]) -> Features:
    held = [settings["metadata"].get(RESULT) for _, settings, _ in layer_data]
    sets = [one for one in held if kind_of(one) == "Features"]
    sets += [one.features for one in held if kind_of(one) in KINDS and one.features]
    if not sets:
        raise InputError(f"{path} was not written: these layers hold no analysis. Run one first.")
    return sets[-1]


def _named(results: list[Result]) -> dict[str, Result]:
    """The results by name, together with any results that they were made from."""
    parts = (part for result in results for part in vars(result).values())
    sources = [part for part in parts if kind_of(part) in KINDS]
    # The given ones get the plain names, since a part may be from before an edit.
    names, counts = dict[int, str](), Counter[str]()
    for key, result in {id(one): one for one in (*results, *sources)}.items():
        counts[kind := kind_of(result).lower()] += 1
        names[key] = f"{kind}_{counts[kind]}" if counts[kind] > 1 else kind
    return {names[id(one)]: one for one in (*sources, *results)}
