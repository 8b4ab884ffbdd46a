"""napari's File > Save, and the panels' Export button."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.plugin import messages
from napari_msi.plugin.caller import find_caller
from napari_msi.plugin.layers import RESULT, kind_of
from napari_msi.plugin.scene import RESULTS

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
    """A results file holds one set of features, so results of earlier ones get files beside it."""
    groups = _results_by_features(path, layer_data)
    target = Path(path)
    numbered = (target.with_stem(f"{target.stem}-{n}") for n in itertools.count(2))
    paths = [target, *itertools.islice((p for p in numbered if not p.exists()), len(groups) - 1)]

    def save(progress: Progress) -> None:
        for where, (features, results), part in zip(
            paths, groups, progress.split(len(paths)), strict=True
        ):
            msi.save(where, features, _named(results), progress=part)

    _write(path, save)
    if left := [s["name"] for _, s, _ in layer_data if s["metadata"].get(RESULT) is None]:
        messages.show_doubt(
            f"{target.name} keeps analyses only, so it lacks {listed(left)}. To keep such a "
            "layer, select it alone and use File > Save Selected Layers."
        )
    if len(paths) > 1:
        messages.show_doubt(
            f"These layers come from {len(paths)} sets of features, as from before and after a "
            f"mask. The top layers are in {target.name}, and the others in "
            f"{', '.join(other.name for other in paths[1:])}."
        )
    return list(map(str, paths))


def write_imzml(path: str, layer_data: list[Any]) -> list[str]:
    features = _results_by_features(path, layer_data)[0][0]
    return list(map(str, _write(path, lambda p: msi.export_imzml(path, features, progress=p))))


def write_ome_tiff(path: str, data: Any, settings: dict[str, Any]) -> list[str]:
    from napari_msi.core.export.images import write_ome_tiff as write

    units = settings.get("units") or ("pixel",)
    size = tuple(settings["scale"][-2:]) if str(units[-1]) in ("µm", "micrometer") else None
    write(Path(path), np.asarray(data), bool(settings.get("rgb")), size)
    return [path]


def _write(path: str, work: Callable[[Progress], Any]) -> Any:
    """napari calls writers on the GUI thread, so a user at the window waits behind a dialog."""
    if not find_caller()[1]:
        return work(Progress())
    from napari_msi.plugin.widgets.waiting import wait_for

    return wait_for(f"Saving {Path(path).name}", work)


def _results_by_features(path: str, layer_data: list[Any]) -> list[tuple[Any, list[Any]]]:
    """Those of the top layer first."""
    held = [settings["metadata"].get(RESULT) for _, settings, _ in layer_data]
    groups: list[tuple[Any, list[Any]]] = []
    for result in (one for one in held[::-1] if kind_of(one) in RESULTS):
        own = next((some for theirs, some in groups if theirs._equals(result.features)), None)
        if own is None:
            groups.append((result.features, [result]))
        else:
            own.insert(0, result)
    groups = groups or [(one, []) for one in held[::-1] if kind_of(one) == "Features"]
    if not groups:
        raise InputError(f"{path} was not written: these layers hold no analysis. Run one first.")
    return groups


def _named(results: list[Any]) -> dict[str, Any]:
    """Regions bring their embedding along."""
    results = [*(r.embedding for r in results if isinstance(r, msi.Regions)), *results]
    named: dict[str, Any] = {}
    for result in {id(result): result for result in results}.values():
        kind = kind_of(result).lower()
        count = sum(type(other) is type(result) for other in named.values())
        named[f"{kind}_{count + 1}" if count else kind] = result
    return named
