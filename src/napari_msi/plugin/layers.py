"""Results as napari layer data. Plain functions, without Qt."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_msi.core.analysis.colours import label_colours
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.grid import Grid
from napari_msi.core.data.section import Section
from napari_msi.plugin.mosaic import Mosaic

if TYPE_CHECKING:
    from napari_msi.core.analysis.biomarkers import Biomarkers
    from napari_msi.core.analysis.embedding import Embedding
    from napari_msi.core.analysis.regions import Regions
    from napari_msi.core.analysis.sources import Sources
    from napari_msi.core.analysis.trajectory import Trajectory
    from napari_msi.core.data.features import Features
    from napari_msi.core.data.study import Study

LayerData = tuple[np.ndarray, dict[str, Any], str]

# Keys of a layer's metadata: the result, which picture of it this is, and the data behind it.
RESULT, TITLE, SOURCE = "msi_result", "msi_title", "msi_source"
N_PIXELS = "msi_pixels"
CLIPPED, EXTREMES = "msi_clipped", "msi_extremes"  # colour limits without hot pixels, and with

_CLIP_QUANTILE = 0.995  # brighter pixels share the top colour
_TIC_COLOURS, _ION_COLOURS, _SOURCE_COLOURS = "gray", "viridis", "magma"


def kind_of(thing: object) -> str:
    """The name of one of our classes, so that asking loads none of the analysis libraries."""
    kind = type(thing)
    return kind.__name__ if kind.__module__.startswith("napari_msi.") else ""


def _layer(
    grids: Mapping[str, Grid], image_of: Callable[[str], np.ndarray], title: str, result: object
) -> tuple[np.ndarray, dict[str, Any]]:
    mosaic, name = Mosaic(grids), next(iter(grids)) if len(grids) == 1 else f"{len(grids)} sections"
    metadata = {RESULT: result, TITLE: title, N_PIXELS: sum(map(len, grids.values()))}
    return mosaic.compose(image_of), {
        "name": f"{title} · {name}",
        "metadata": metadata,
        **mosaic.placement(),
    }


def _intensities(image: np.ndarray, settings: dict[str, Any], colormap: str) -> LayerData:
    values = image[np.isfinite(image) & (image != 0)]
    shares = [0, 1 - _CLIP_QUANTILE, _CLIP_QUANTILE, 1]
    least, low, high, most = np.quantile(values, shares).tolist() if len(values) else (0, 0, 0, 0)
    limits = min(low, 0), high if high > min(low, 0) else low + 1
    settings["metadata"] |= {CLIPPED: limits, EXTREMES: (min(least, 0), max(most, limits[1]))}
    return image, settings | {"colormap": colormap, "contrast_limits": limits}, "image"


def sections_of(source: Section | Study) -> dict[str, Section]:
    return {source.name: source} if isinstance(source, Section) else source.sections


def grids_of(source: Any) -> Mapping[str, Grid]:
    if kind_of(source) == "Features":
        return source._layout.grids
    return {name: section._grid for name, section in sections_of(source).items()}


def tic_layer(source: Section | Study, progress: ProgressCallback | None = None) -> LayerData:
    sections = sections_of(source)
    reports = iter(Progress(progress).split(len(sections)))
    image, settings = _layer(
        grids_of(source),
        lambda name: sections[name].tic_image(progress=next(reports)),
        "TIC",
        source,
    )
    return _intensities(image, settings, _TIC_COLOURS)


def names_layer(study: Study) -> LayerData:
    mosaic = Mosaic(grids_of(study))
    placement = {key: values[-2:] for key, values in mosaic.placement().items()}
    text = {
        "string": {"array": list(mosaic.corners)},
        "size": 8,
        "color": "grey",
        "anchor": "upper_left",
    }
    title = "Section names"
    settings = {"name": title, "metadata": {TITLE: title}, "size": 0, "text": text, **placement}
    return np.array(list(mosaic.corners.values())) - 0.5, settings, "points"


def total_layer(features: Features) -> LayerData:
    """What stands for saved features, whose raw spectra may be gone."""
    draw = partial(features._layout.image, np.asarray(features.intensities.sum(axis=1)))
    image, settings = _layer(features._layout.grids, draw, "Features", features)
    return _intensities(image, settings, _TIC_COLOURS)


def ion_layer(
    source: Section | Study,
    mz: float,
    tolerance: float,
    unit: str,
    normalize: str | None,
    progress: ProgressCallback | None = None,
) -> LayerData:
    """`unit` is "ppm" or "Da". A tolerance of zero follows from the data."""
    from napari_msi.core.spectra.norms import typical_norm

    ppm, da = (tolerance, None) if unit == "ppm" else (None, tolerance)
    if not tolerance:
        ppm = da = None
        low, high = usual_window(source, mz)
        tolerance = float(f"{(high - low) / 2 * (1e6 / mz if unit == 'ppm' else 1):.2g}")
    sections, images = sections_of(source), {}
    for (name, section), report in zip(
        sections.items(), Progress(progress).split(len(sections)), strict=True
    ):
        images[name] = section.ion_image(mz, ppm, da, normalize=normalize, progress=report)
    if normalize and len(sections) > 1:  # one colour must mean the same in every section
        norms = {name: section._norm(normalize) for name, section in sections.items()}
        typical = typical_norm(np.concatenate(list(norms.values())))
        images = {name: images[name] * typical / typical_norm(norms[name]) for name in images}
    title = _ion_title(mz, f"± {tolerance:g} {unit}", normalize)
    image, settings = _layer(grids_of(source), images.__getitem__, title, None)
    return _intensities(image, settings, _ION_COLOURS)


def usual_window(source: Section | Study, mz: float) -> tuple[float, float]:
    """Where `ion_image` looks unless it is told; in a study, that of the first section."""
    low, high = next(iter(sections_of(source).values()))._survey().windows(np.array([mz]))
    return float(low[0]), float(high[0])


def feature_layer(features: Features, mz: float) -> LayerData:
    """An ion exactly as the analysis saw it."""
    recipe, column = features._recipe, int(np.abs(features.mz - mz).argmin())
    mz = features.mz[column]
    ppm = (recipe.high[column] - recipe.low[column]) / 2 / mz * 1e6
    title = _ion_title(mz, f"± {ppm:.1f} ppm", recipe.options.normalize)
    image, settings = _layer(features._layout.grids, lambda n: features.image(mz, n), title, None)
    return _intensities(image, settings, _ION_COLOURS)


def _ion_title(mz: float, tolerance: str, normalize: str | None) -> str:
    return f"m/z {mz:.4f} {tolerance}, {normalize.upper() if normalize else 'raw'}"


def embedding_layer(embedding: Embedding) -> LayerData:
    title = embedding._method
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
    """Only the best is visible, since each covers the others."""
    layout, found = sources.features._layout, []
    for column, is_real in enumerate(sources.table["above_noise"]):
        title = f"Source {column + 1}" + ("" if is_real else " (not above noise)")
        draw = partial(layout.image, sources.weights[:, column])
        image, settings = _layer(layout.grids, draw, title, sources)
        found.append(_intensities(image, settings | {"visible": not column}, _SOURCE_COLOURS))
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


def tissue_layer(features: Features) -> LayerData:
    image, settings, kind = selection_layer(features, np.ones(len(features), bool), "Tissue")
    return image, settings | {"opacity": 0.25}, kind


def biomarker_layers(found: Biomarkers) -> dict[int, LayerData]:
    """The significant sources' maps, with the best one last and alone visible.

    With none, the best source's map, hidden, holds the result.
    """
    assert found.features is not None
    layout, weights, maps = found.features._layout, found._pixel_weights(found.features), {}
    significant = found._significant_sources()
    ranked = found.table.sort_values("p")["source"].unique().tolist()
    for source in reversed([one for one in ranked if one in significant] or ranked[:1]):
        title = f"Source {source} ({'biomarker' if significant else 'not significant'})"
        draw = partial(layout.image, weights[:, source - 1])
        image, settings = _layer(layout.grids, draw, title, found)
        settings["visible"] = bool(significant) and source == ranked[0]
        maps[source] = _intensities(image, settings, _SOURCE_COLOURS)
    return maps


def layers_of(thing: Any) -> list[LayerData]:
    """The layers that stand for a section, a study, features or any result."""
    makers: dict[str, Callable[[Any], list[LayerData]]] = {
        "Section": lambda section: [tic_layer(section)],
        "Study": lambda study: [tic_layer(study), names_layer(study)],
        "Features": lambda features: [total_layer(features)],
        "Embedding": lambda embedding: [embedding_layer(embedding)],
        "Regions": lambda regions: [regions_layer(regions)],
        "Sources": lambda sources: source_layers(sources)[::-1],
        "Trajectory": lambda trajectory: [trajectory_layer(trajectory)],
        "Biomarkers": lambda found: (
            list(biomarker_layers(found).values()) if found.features else []
        ),
    }
    return makers[kind_of(thing)](thing)
