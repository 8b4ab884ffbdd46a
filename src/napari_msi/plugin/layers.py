"""Results as napari layer data. Plain functions, without Qt."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_msi.core.analysis.kinds import Result, presenter_of
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.extraction.extract import as_sections
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    raw_rows,
    recipe_of,
    scales_of,
)
from napari_msi.core.data.features.ion_names import names_at
from napari_msi.core.data.options import intensity_title, norm_title
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.sections.captions import section_titles
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.data.sections.study import Study
from napari_msi.core.data.sections.survey import survey_of
from napari_msi.core.data.sections.windows import norms_of
from napari_msi.core.methods.rows import map_rows
from napari_msi.core.plotting.colours import colour_range
from napari_msi.core.plotting.maps import Map, ion_map
from napari_msi.core.plotting.overlays import Picture
from napari_msi.core.spectra.norms import typical_norm
from napari_msi.plugin.mosaic import Mosaic

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Source = Section | Study | Features  # the data that a layer shows or was made from
Settings = dict[str, Any]  # a layer's keywords, or its metadata
LayerData = tuple[np.ndarray, Settings, str]
Maps = dict[int, LayerData]  # a result's layers, by the number of each map
Masks = dict[str, np.ndarray]  # a boolean image for each section

# Keys of a layer's metadata: the result, which picture of it this is, and the data behind it.
RESULT, TITLE, SOURCE = "msi_result", "msi_title", "msi_source"
SOURCES = ("Section", "Study", "Features")
N_PIXELS = "msi_pixels"
SECTIONS = "msi_sections"  # the names of the sections in the mosaic for which it was drawn
LIES_ON = "msi_lies_on"  # the section under a picture that has a grid of its own
PREVIEW = "preview"  # the role of a picture that is no result yet, and is never saved
CLIPPED, EXTREMES = "msi_clipped", "msi_extremes"  # colour limits without hot pixels, and with
ROLE = "msi_role"  # of a layer that is redrawn, not added again
IS_PINNED = "msi_is_pinned"  # then running its step again does not replace it
STEPS = "msi_steps"  # the layer shows one of its result's several maps at a time
LABEL_NAMES = "msi_label_names"  # of a Labels layer that the user painted
UNIT = "msi_unit"  # of its colour bar
IS_STROKES = "msi_is_strokes"  # of a Labels layer with painted training labels for a classifier
IS_MAIN = "msi_is_main"  # it shows what `plot` draws of its result, unless asked for another map
MZ = "msi_mz"  # of an ion's image
CONTOUR = "msi_contour"  # a Labels layer's own, which napari leaves out of the state that it saves
ID = "msi_id"  # by which other layers and the figure refer to this one
INPUTS = "msi_inputs"  # the layers that its result was made from, as they were then
SAVING = "msi_saving"  # the save, under way or done, that has the layer as it is now
# The data's own layer keeps the panels' work: its mean spectrum, the features of its picked peaks,
# the last comparison of areas, and the figure's layout.
MEAN, PICKED, COMPARED, FIGURE = "msi_mean", "msi_picked", "msi_compared", "msi_figure"
KEPT_IN_REDRAW = (ID, CONTOUR, COMPARED, FIGURE)
SAVED_METADATA = (
    *KEPT_IN_REDRAW,
    INPUTS,
    MEAN,
    MZ,
    IS_STROKES,
    TITLE,
    N_PIXELS,
    CLIPPED,
    EXTREMES,
    ROLE,
    IS_PINNED,
    STEPS,
    LABEL_NAMES,
    UNIT,
)

_TIC_COLOURS, _ION_COLOURS = "gray", "viridis"
_MASK_OPACITY = 0.45


def _layer(
    grids: Mapping[str, Grid], image_of: Callable[[str], np.ndarray], title: str, result: object
) -> tuple[np.ndarray, Settings]:
    mosaic, name = Mosaic(grids), next(iter(grids)) if len(grids) == 1 else f"{len(grids)} sections"
    metadata: Settings = {
        RESULT: result,
        TITLE: title,
        N_PIXELS: sum(map(len, grids.values())),
        SECTIONS: list(grids),
    }
    return mosaic.compose(image_of), {
        # napari's status bar reads tags in a name, unless an invisible joiner breaks them.
        "name": f"{title} · {name}".replace("<", "<\u2060"),
        "metadata": metadata,
        **mosaic.placement(),
    }


def _intensities(
    image: np.ndarray, settings: Settings, colormap: str, limits: tuple[float, float] | None = None
) -> LayerData:
    if limits is None:
        limits = colour_range(image)
        extremes = np.nanmin(image, initial=limits[0]), np.nanmax(image, initial=limits[1])
        settings["metadata"] |= {CLIPPED: limits, EXTREMES: tuple(map(float, extremes))}
    return image, settings | {"colormap": colormap, "contrast_limits": limits}, "image"


def sections_of(source: Section | Study) -> dict[str, Section]:
    return {source.name: source} if isinstance(source, Section) else source.sections


def grids_of(source: Source) -> Mapping[str, Grid]:
    if isinstance(source, Features):
        return layout_of(source).grids
    return {name: spectra_of(section).grid for name, section in sections_of(source).items()}


def laid_on(data: LayerData, source: Source | None) -> LayerData:
    """Move a layer of only some sections to where those lie in the mosaic of all the source's."""
    image, settings, kind = data
    marks, grids = settings["metadata"], grids_of(source) if isinstance(source, Source) else {}
    if SECTIONS not in marks or not set(marks[SECTIONS]) < set(grids):
        return data
    own, whole = Mosaic({name: grids[name] for name in marks[SECTIONS]}), Mosaic(grids)
    settings = settings | {"metadata": marks | {SECTIONS: list(grids)}}
    if (section := marks.get(LIES_ON)) is not None:
        affine = whole.to_world(section) @ np.linalg.inv(own.to_world(section)) @ settings["affine"]
        return image, settings | {"affine": affine, "units": whole.units}, kind
    channels = image.shape[-1:] if settings.get("rgb") else ()
    blank = np.nan if image.dtype.kind == "f" else 0

    def image_of(name: str) -> np.ndarray:
        if name in own.grids:
            return own.section_image(image, name)
        return np.full((*grids[name].shape, *channels), blank, image.dtype)

    return whole.compose(image_of), settings | whole.placement(), kind


def tic_layer(source: Section | Study, progress: ProgressCallback | None = None) -> LayerData:
    sections = sections_of(source)
    reports = iter(Progress(progress).split(len(sections)))
    images = {name: one.tic_image(progress=next(reports)) for name, one in sections.items()}
    return _intensities(*_layer(grids_of(source), images.__getitem__, "TIC", source), _TIC_COLOURS)


def names_layer(study: Study) -> LayerData:
    mosaic = Mosaic(grids_of(study))
    titles = section_titles(study.design, list(mosaic.corners))
    text = {
        "string": {"array": titles},
        "size": 7,
        "color": "grey",
        "anchor": "upper_left",
    }
    title = "Section names"
    settings: Settings = {
        "name": title,
        "metadata": {TITLE: title},
        "size": 0,
        "text": text,
        "scale": mosaic.scale,
        "units": mosaic.units,
    }
    return np.array(list(mosaic.corners.values())) - 0.5, settings, "points"


def total_layer(features: Features) -> LayerData:
    """The features' sum before normalising. It stands for the TIC, as the spectra may be gone."""
    total = map_rows(lambda rows: rows.sum(axis=1), raw_rows(features))
    return map_layer(features, Map("Features", total, _TIC_COLOURS), features)


def ion_layer(
    source: Section | Study,
    mz: float,
    tolerance: float,
    unit: str,
    normalize: str | float | None,
    progress: ProgressCallback | None = None,
    label: str = "",
    mobility: tuple[float, float] | None = None,
) -> LayerData:
    """`unit` is "ppm" or "Da". A tolerance of zero follows from the data."""
    ppm, da = (tolerance, None) if unit == "ppm" else (None, tolerance)
    if not tolerance:
        ppm = da = None
        low, high = usual_window(source, mz)
        tolerance = float(f"{(high - low) / 2 * (1e6 / mz if unit == 'ppm' else 1):.2g}")
    sections, images = sections_of(source), {}
    for (name, section), report in zip(
        sections.items(), Progress(progress).split(len(sections)), strict=True
    ):
        images[name] = section.ion_image(
            mz, ppm, da, mobility=mobility, normalize=normalize, progress=report
        )
    if normalize and len(sections) > 1:  # one colour must mean the same in every section
        norms = {
            name: norms_of(spectra_of(section), normalize) for name, section in sections.items()
        }
        typical = typical_norm(np.concatenate(list(norms.values())))
        images = {name: images[name] * typical / typical_norm(norms[name]) for name in images}
    title = _ion_title(mz, f"± {tolerance:g} {unit}", mobility, normalize, label)
    image, settings = _layer(grids_of(source), images.__getitem__, title, None)
    settings["metadata"] |= {MZ: mz, UNIT: intensity_title(normalize)}
    return _intensities(image, settings, _ION_COLOURS)


def usual_window(source: Section | Study, mz: float) -> tuple[float, float]:
    """The default m/z window of `ion_image`. For a study, it is that of the first section."""
    low, high = survey_of(next(iter(as_sections(source).values()))).windows(np.array([mz]))
    return float(low[0]), float(high[0])


def feature_layer(features: Features, mz: float) -> LayerData:
    """An ion's image from the features, with their m/z window and normalisation."""
    recipe, column = recipe_of(features), int(np.abs(features.mz - mz).argmin())
    mz = features.mz[column]
    ppm = (recipe.high[column] - recipe.low[column]) / 2 / mz * 1e6
    mobility, name = recipe.mobility_window(column), names_at(recipe, [mz])[0]
    title = _ion_title(mz, f"± {ppm:.1f} ppm", mobility, recipe.options.normalize, name)
    return _ion_map_layer(features, mz, replace(ion_map(features, mz), title=title))


def peak_layer(features: Features, column: int, ppm: float) -> LayerData:
    """A picked peak's raw image, without reading the file again."""
    recipe, scales = recipe_of(features), scales_of(features)
    values, mz = np.asarray(features.intensities[:, column]), features.mz[column]
    values = values if scales is None else values / np.where(scales > 0, scales, 1)
    title = _ion_title(
        mz, f"± {ppm:g} ppm", recipe.mobility_window(column), None, names_at(recipe, [mz])[0]
    )
    return _ion_map_layer(features, mz, Map(title, values))


def _ion_map_layer(features: Features, mz: float, shown: Map) -> LayerData:
    data = map_layer(features, shown)
    data[1]["metadata"][MZ] = float(mz)
    return data


def _ion_title(
    mz: float,
    tolerance: str,
    mobility: tuple[float, float] | None,
    normalize: str | float | None,
    name: str,
) -> str:
    if mobility is not None:
        tolerance += f", 1/K0 {np.mean(mobility):.3f} ± {np.ptp(mobility) / 2:.3f}"
    title = f"m/z {mz:.4f} {tolerance}, {norm_title(normalize)}"
    return f"{title}, {name}" if name else title  # napari cuts a long name in the middle


def map_layer(features: Features | None, shown: Map, result: object = None) -> LayerData:
    layout = shown.layout or (None if features is None else layout_of(features))
    assert layout is not None
    image, settings = _layer(layout.grids, partial(shown.image, layout), shown.title, result)
    settings["visible"], settings["metadata"][UNIT] = shown.is_visible, shown.unit
    if shown.colours is None:
        return image, settings | {"rgb": True}, "image"
    if isinstance(shown.colours, str):
        return _intensities(image, settings, shown.colours, shown.limits)
    return image, settings | {"colormap": label_colormap(shown.colours), "opacity": 1.0}, "labels"


def label_colormap(colours: np.ndarray) -> dict[int | None, ArrayLike]:
    """From RGBA bytes by number. Any other number is white, as a new one is while it is painted."""
    found: dict[int | None, ArrayLike] = {None: (1, 1, 1, 1), 0: (0, 0, 0, 0)}
    found.update((number, colour) for number, colour in enumerate(colours / 255) if colour[3])
    return found


def last_result(shown: Sequence[LayerData]) -> Result | Source | None:
    held = (settings["metadata"].get(RESULT) for _, settings, _ in reversed(shown))
    return next((result for result in held if result is not None), None)


def preview_layer(features: Features, colours: np.ndarray) -> LayerData:
    return map_layer(features, Map("Preview, not the result yet", colours, None))


def result_layers(result: Result) -> Maps:
    """By the number of each map, with the best one last. Pictures and masks follow the maps."""
    presenter, features = presenter_of(result), result.features
    maps = list(enumerate(presenter.maps(result), 1))
    ranked = sorted(((one.rank, n, one) for n, one in maps if one.rank is not None), reverse=True)
    found = {number: map_layer(features, one, result) for _, number, one in ranked}
    if len(alike := [n for _, n, one in ranked if isinstance(one.colours, str)]) > 1:
        for number in alike:
            found[number][1]["metadata"][STEPS] = True
    for rank, number, one in ranked:
        marks = found[number][1]["metadata"]
        marks[IS_MAIN] = STEPS not in marks and (not rank or one.is_visible)
    pictures, masks = (getattr(presenter, name, None) for name in ("pictures", "masks"))
    over = [_picture_layer(one, result) for one in pictures(result)] if pictures else []
    for one in masks(result) if masks else ():
        image, settings, kind = map_layer(features, one, result)
        over.append((image, settings | {"opacity": _MASK_OPACITY}, kind))
    return found | dict(enumerate(over, len(maps) + 1))


def first_shown(maps: Mapping[int, LayerData]) -> Maps:
    """The maps to add as layers. Of those that share one layer, only the best is kept."""
    others = [number for number, data in maps.items() if STEPS in data[1]["metadata"]][:-1]
    return {number: data for number, data in maps.items() if number not in others}


def _picture_layer(picture: Picture, result: Result) -> LayerData:
    assert result.features is not None
    mosaic, name = Mosaic(grids_of(result.features)), f"{picture.title} · {picture.section}"
    settings = {
        "name": name,
        "metadata": {
            RESULT: result,
            TITLE: name,
            LIES_ON: picture.section,
            SECTIONS: list(mosaic.grids),
        },
        "affine": mosaic.to_world(picture.section) @ picture.to_section,
        "units": mosaic.units,
        "rgb": picture.image.ndim == 3,
        "contrast_limits": (0, 255),
        "interpolation2d": "linear",
    }
    return picture.image, settings, "image"


def selection_layer(features: Features, is_selected: np.ndarray, title: str) -> LayerData:
    draw = partial(layout_of(features).image, is_selected.astype(np.uint8))
    image, settings = _layer(layout_of(features).grids, draw, title, None)
    colours = {0: (0, 0, 0, 0), None: (0.2, 1, 1, 1)}
    return image, settings | {"colormap": colours, "opacity": 0.9}, "labels"


def tissue_layer(features: Features) -> LayerData:
    image, settings, kind = selection_layer(features, np.ones(len(features), bool), "Tissue")
    return image, settings | {"opacity": 0.25}, kind


def layers_of(
    *things: Source | Result, progress: ProgressCallback | None = None
) -> list[LayerData]:
    """The layers of a section, a study or features, and then of any results that come from it."""
    found, source = [], None
    for thing in things:
        if isinstance(thing, Source):
            source = thing
            own = [
                total_layer(thing) if isinstance(thing, Features) else tic_layer(thing, progress)
            ]
            own += [names_layer(thing)] if isinstance(thing, Study) else []
        else:
            own = [laid_on(data, source) for data in first_shown(result_layers(thing)).values()]
        for data in own:
            data[1]["metadata"][SOURCE] = source
        found += own
    return found


def sample_layers(*things: Source | Result) -> list[LayerData]:
    """As `layers_of`, with the stain showing through the regions on top."""
    found = layers_of(*things)
    found[-1][1]["opacity"] = _MASK_OPACITY
    return found


def saved_layers(features: Features, results: Mapping[str, Result]) -> list[LayerData]:
    """The layers of a results file. Those of its other sets of features are hidden, and below."""

    def source_of(result: Result) -> Features:
        own = result.features or features
        return features if grids_of(own).keys() < grids_of(features).keys() else own

    others = dict.fromkeys(one for one in map(source_of, results.values()) if one is not features)
    found: list[LayerData] = []
    for own in (*others, features):
        for _, settings, _ in found:
            settings["visible"] = False
        found += layers_of(own, *(one for one in results.values() if source_of(one) is own))
    return found
