"""napari's File > Save, and the panels' Export button."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_msi import core as msi
from napari_msi.core.analysis.kinds import KINDS, kind_of
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.plugin import messages
from napari_msi.plugin.host import find_caller
from napari_msi.plugin.layers import RESULT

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
    features, results = _analyses(path, layer_data)
    _write(
        path, lambda progress: msi.save(Path(path), features, _named(results), progress=progress)
    )
    if left := [s["name"] for _, s, _ in layer_data if s["metadata"].get(RESULT) is None]:
        messages.show_doubt(
            f"{Path(path).name} keeps analyses only, so it lacks {listed(left)}. To keep such a "
            "layer, select it alone and use File > Save Selected Layers."
        )
    return [path]


def write_imzml(path: str, layer_data: list[Any]) -> list[str]:
    features = _analyses(path, layer_data)[0]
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


def _analyses(path: str, layer_data: list[Any]) -> tuple[Any, list[Any]]:
    """The features of the top layer, and all results."""
    held = [settings["metadata"].get(RESULT) for _, settings, _ in layer_data]
    results = [one for one in held if kind_of(one) in KINDS]
    sets = [one for one in held if kind_of(one) == "Features"] + [one.features for one in results]
    if not sets:
        raise InputError(f"{path} was not written: these layers hold no analysis. Run one first.")
    return sets[-1], results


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
