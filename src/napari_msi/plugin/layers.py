"""Results as napari layer data. Plain functions, without Qt."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_msi.core.analysis.colours import label_colours
from napari_msi.core.base.progress import ProgressCallback
from napari_msi.core.data.grid import Grid
from napari_msi.core.data.section import Section

if TYPE_CHECKING:
    from napari_msi.core.analysis.embedding import Embedding
    from napari_msi.core.analysis.regions import Regions
    from napari_msi.core.analysis.sources import Sources
    from napari_msi.core.analysis.trajectory import Trajectory
    from napari_msi.core.data.features import Features

LayerData = tuple[np.ndarray, dict[str, Any], str]

# Keys of a layer's metadata: what it shows, and the section that it came from.
RESULT, SOURCE = "msi_result", "msi_source"


@dataclass(frozen=True)
class ImageStyle:
    colormap: str = "viridis"
    clip_quantile: float = 0.995  # brighter pixels share the top colour

    def settings(self, image: np.ndarray) -> dict[str, Any]:
        values = image[np.isfinite(image)]
        values = values[values != 0]
        low = min(np.quantile(values, 1 - self.clip_quantile), 0) if len(values) else 0
        high = np.quantile(values, self.clip_quantile) if len(values) else 1
        limits = (float(low), float(high if high > low else low + 1))
        return {"colormap": self.colormap, "contrast_limits": limits}


TIC_STYLE, ION_STYLE, SOURCE_STYLE = ImageStyle("gray"), ImageStyle(), ImageStyle("magma")


def placement(grid: Grid) -> dict[str, Any]:
    """Every layer needs both, or layers drift apart and the scale bar loses its unit."""
    size = grid.pixel_size or (1.0, 1.0)
    scale = (*[min(size)] * (len(grid.shape) - 2), *size)
    return {"scale": scale, "units": ("µm" if grid.pixel_size else "pixel",) * len(scale)}


def _layer(
    grids: Mapping[str, Grid], image_of: Callable[[str], np.ndarray], title: str, result: object
) -> tuple[np.ndarray, dict[str, Any]]:
    ((name, grid),) = grids.items()
    settings = {"name": f"{title} · {name}", "metadata": {RESULT: result}, **placement(grid)}
    return image_of(name), settings


def tic_layer(section: Section, progress: ProgressCallback | None = None) -> LayerData:
    grids = {section.name: section._grid}
    image, settings = _layer(grids, lambda _: section.tic_image(progress=progress), "TIC", section)
    return image, settings | TIC_STYLE.settings(image), "image"


def ion_layer(
    section: Section,
    mz: float,
    tolerance: float,
    unit: str,
    normalize: str | None,
    progress: ProgressCallback | None = None,
) -> LayerData:
    """`unit` is "ppm" or "Da"."""
    ppm, da = (tolerance, None) if unit == "ppm" else (None, tolerance)
    title = _ion_title(mz, f"± {tolerance:g} {unit}", normalize)
    image, settings = _layer(
        {section.name: section._grid},
        lambda _: section.ion_image(mz, ppm, da, normalize=normalize, progress=progress),
        title,
        None,
    )
    return image, settings | ION_STYLE.settings(image), "image"


def feature_layer(features: Features, mz: float) -> LayerData:
    """An ion exactly as the analysis saw it."""
    recipe, column = features._recipe, int(np.abs(features.mz - mz).argmin())
    mz = features.mz[column]
    ppm = (recipe.high[column] - recipe.low[column]) / 2 / mz * 1e6
    title = _ion_title(mz, f"± {ppm:.1f} ppm", recipe.options.normalize)
    image, settings = _layer(features._layout.grids, lambda n: features.image(mz, n), title, None)
    return image, settings | ION_STYLE.settings(image), "image"


def _ion_title(mz: float, tolerance: str, normalize: str | None) -> str:
    return f"m/z {mz:.4f} {tolerance}, {normalize.upper() if normalize else 'raw'}"


def embedding_layer(embedding: Embedding) -> LayerData:
    title = type(embedding.model).__name__
    image, settings = _layer(embedding.features._layout.grids, embedding.rgb, title, embedding)
    return image, settings | {"rgb": True}, "image"


def regions_layer(regions: Regions) -> LayerData:
    title = f"{regions.n_clusters} regions"
    image, settings = _layer(regions.features._layout.grids, regions.image, title, regions)
    colours: dict[int | None, Any] = dict(enumerate(label_colours(regions.n_clusters) / 255))
    return image, settings | {"colormap": colours | {None: (1, 1, 1, 1)}, "opacity": 1.0}, "labels"


def probability_layer(regions: Regions) -> LayerData:
    grids = regions.features._layout.grids
    image, settings = _layer(grids, regions.probability_image, "Membership probability", None)
    return image, settings | {"colormap": "viridis", "contrast_limits": (0, 1)}, "image"


def source_layers(sources: Sources) -> list[LayerData]:
    layout, found = sources.features._layout, []
    for column, is_real in enumerate(sources.table["above_noise"]):
        title = f"Source {column + 1}" + ("" if is_real else " (not above noise)")
        draw = partial(layout.image, sources.weights[:, column])
        image, settings = _layer(layout.grids, draw, title, sources)
        found.append((image, settings | SOURCE_STYLE.settings(image), "image"))
    return found


def trajectory_layer(trajectory: Trajectory) -> LayerData:
    grids, model = trajectory.features._layout.grids, trajectory.model
    image, settings = _layer(grids, trajectory.image, "Trajectory", trajectory)
    colormap = "twilight" if model.circular else "plasma"
    limits = tuple(model.positions_[[0, -1]].tolist())
    return image, settings | {"colormap": colormap, "contrast_limits": limits}, "image"


def selection_layer(features: Features, is_selected: np.ndarray, title: str) -> LayerData:
    draw = partial(features._layout.image, is_selected.astype(np.uint8))
    image, settings = _layer(features._layout.grids, draw, title, None)
    colours = {0: (0, 0, 0, 0), None: (0.2, 1, 1, 1)}
    return image, settings | {"colormap": colours, "opacity": 0.9}, "labels"
