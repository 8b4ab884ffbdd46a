"""napari's File > Save, and the panels' Export button."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import ProgressCallback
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
        msi.export_imzml(path, result.features)
    elif suffix == ".csv":
        msi.export_table(path, result)
    else:
        msi.export_image(path, result)


def write_results(path: str, layer_data: list[Any]) -> list[str]:
    features, results = _results_in(path, layer_data)
    msi.save(path, features, _named(results))
    return [path]


def write_imzml(path: str, layer_data: list[Any]) -> list[str]:
    return [str(written) for written in msi.export_imzml(path, _results_in(path, layer_data)[0])]


def write_ome_tiff(path: str, data: Any, settings: dict[str, Any]) -> list[str]:
    from napari_msi.core.export.images import write_ome_tiff as write

    units = settings.get("units") or ("pixel",)
    size = tuple(settings["scale"][-2:]) if str(units[-1]) in ("µm", "micrometer") else None
    axes = "YXS" if settings.get("rgb") else "YX"
    image = np.asarray(data)
    write(Path(path), image, "TZ"[2 - (image.ndim - len(axes)) :] + axes, size)
    return [path]


def _results_in(path: str, layer_data: list[Any]) -> tuple[Any, list[Any]]:
    held = [settings["metadata"].get(RESULT) for _, settings, _ in layer_data]
    results = list({id(one): one for one in held if getattr(one, "features", None)}.values())
    features = [result.features for result in results]
    features = features or [one for one in held if isinstance(one, msi.Features)]
    if not features:
        raise InputError(f"{path} was not written: these layers hold no analysis. Run one first.")
    return features[0], results


def _named(results: list[Any]) -> dict[str, Any]:
    """Regions bring their embedding along."""
    results = [*(r.embedding for r in results if isinstance(r, msi.Regions)), *results]
    named: dict[str, Any] = {}
    for result in {id(result): result for result in results}.values():
        kind = type(result).__name__.lower()
        count = sum(type(other) is type(result) for other in named.values())
        named[f"{kind}_{count + 1}" if count else kind] = result
    return named
