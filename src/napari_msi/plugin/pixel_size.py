"""A pixel size that the user enters for data whose file has none, or a wrong one. No Qt."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from napari_msi.core.analysis.kinds import KINDS, kind_of, presenter_of
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features, layout_of, origin_of
from napari_msi.core.data.pixels.grid import set_pixel_size
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.plugin import layers, places, scene
from napari_msi.plugin.layers import Source
from napari_msi.plugin.mosaic import Mosaic

if TYPE_CHECKING:
    from napari.components import ViewerModel


def enter(viewer: ViewerModel, source: Source, size: float, cached: Iterable[Features]) -> None:
    """Set the size for the data and its results, so that figures and files match the canvas."""
    grids = layers.grids_of(source)
    before = Mosaic(grids)
    held = [scene.result_of(one) for one in viewer.layers if scene.source_of(one) is source]
    results = [one for one in held if kind_of(one) in KINDS]
    sets = [one for one in (*held, *cached) if kind_of(one) == "Features"]
    sets += [one.features for one in results if one.features is not None]
    layouts = [layout_of(one) for one in sets]
    for result in (one for one in results if one.features is None):
        layouts += [shown.layout for shown in presenter_of(result).maps(result) if shown.layout]
    for grid in (*grids.values(), *(grid for one in layouts for grid in one.grids.values())):
        set_pixel_size(grid, (size, size))
    for facts in (facts for one in sets for facts in origin_of(one).inputs.values()):
        facts["Pixel size"] = f"{size:g} × {size:g} µm (x × y), as entered"
    # A copied script must open the file with this size too.
    for section in () if isinstance(source, Features) else layers.sections_of(source).values():
        reader = spectra_of(section).reader
        reader.opened_by = _with_size(*reader.opened_by, size)
    for opened in (opened for one in sets for opened in (origin_of(one).opened_by or {}).values()):
        opened[:] = _with_size(opened[0], opened[1], size)
    places.resize(viewer, source, before)
    places.look_at_source(viewer, source)


def _with_size(function: str, options: Options, size: float) -> tuple[str, Options]:
    return function.replace("open_imzml", "open_section"), options | {"pixel_size": size}
