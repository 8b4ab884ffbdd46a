"""How a placed stain is shown, described, replayed and stored."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.histology import figures, outlines
from napari_msi.core.analysis.histology.placement import Placement, in_colour
from napari_msi.core.analysis.histology.result import (
    Histology,
    areas_by_section,
    geojson_of,
    placements_of,
)
from napari_msi.core.analysis.kinds import presenter_of
from napari_msi.core.analysis.markers import compare_areas
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import labels_of, layout_of, pixels_in, same_features
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.methods.registration.landmarks import PlaneMap
from napari_msi.core.plotting.maps import Map
from napari_msi.core.plotting.overlays import Picture
from napari_msi.core.slides.scan import Patch
from napari_msi.core.slides.shapes import Polygons

FILES = """stain.png stain_placement.csv stain_landmarks.csv stain_outlines.png stain_regions.png
    stain_overlap.csv stain_overlap.png area_markers.csv stain_ion.png regions.geojson
    regions_geojson.zip"""
CITATIONS = {
    "Bookstein": "Bookstein FL. Principal warps: thin-plate splines and the decomposition of "
    "deformations. IEEE Trans Pattern Anal Mach Intell 11, 567–585 (1989)."
}
_PLACEMENT = "name path scan_shape scan_pixel_size checksum map copy fit runner_up doubts=warnings"
STORED = (
    Stored("Histology", Histology, "features regions provenance placements=_placements"),
    Stored("Placement", Placement, f"{_PLACEMENT} outlines outlines_path taught misfit"),
    Stored("PlaneMap", PlaneMap, "matrix pairs warps"),
    Stored("Polygons", Polygons, "corners rings polygons"),
    Stored("Patch", Patch, "image step corner"),
)


def maps(placed: Histology) -> list[Map]:
    """The viewer has the finer `pictures`, so it starts with this one hidden."""
    values = (_colours(placed) / 255).astype(np.float32)
    return [Map("Stain on the pixels", values, None, is_visible=False)]


def pictures(placed: Histology) -> list[Picture]:
    layout = layout_of(placed.features)
    return [
        replace(one.picture(name, layout), caveat=figures.DOUBTFUL if one.warnings else "")
        for name, one in placements_of(placed).items()
    ]


def masks(placed: Histology) -> list[Map]:
    areas = _areas(placed)
    shown = [(name, areas[name], colour) for name, colour in outlines.colours(areas).items()]
    if (misfit := _misfit(placed)).any():
        shown.append((figures.MISFIT, misfit, np.array(figures.MISFIT_COLOUR)))
    return [
        Map(name, values.astype(np.uint8), np.array([[0] * 4, colour]), keys={1: name})
        for name, values, colour in shown
    ]


def figure(placed: Histology) -> Figure:
    return placed.figure(placed.regions)


def columns(placed: Histology) -> Columns:
    areas = {f"in_{name}": is_inside for name, is_inside in _areas(placed).items()}
    poor = {"poor_fit": misfit} if (misfit := _misfit(placed)).any() else {}
    return Columns({"stain": _colours(placed), **areas, **poor})


def outputs(placed: Histology) -> Iterator[Output]:
    features, placements, regions = placed.features, placements_of(placed), placed.regions
    caption = "Check this first: edges should run on from square to square in the third picture."
    yield Output("stain.png", placed.figure(), caption)
    caption = (
        "The fit runs from 0 to 1, and the runner-up is that of the best other placement. The "
        "scale is the scan's pixels to one of the section's, and the turn is in degrees."
    )
    yield Output("stain_placement.csv", placed.table, caption)
    if len(pairs := placed.landmarks):
        caption = "Errors are in the section's pixels. Left out, a pair is judged by the others."
        yield Output("stain_landmarks.csv", pairs, caption)
    if regions is not None:
        caption = "Each region draws its own side of a border."
        yield Output("stain_regions.png", placed.figure(regions), caption)
        texts = {name: geojson_of(placed, regions, name) for name in placements}
        yield _for_qupath(texts, len(layout_of(features).grids))
    if not (areas := areas_by_section(placed)):
        return
    caption = "A pixel belongs to an area if its centre lies in the outline."
    yield Output("stain_outlines.png", figures.outlines_figure(features, placements), caption)
    if regions is not None:
        table = placed.overlap(regions)
        caption = "How much of each region lies in each area, and the reverse."
        yield Output("stain_overlap.png", figures.overlap_figure(table), caption)
        caption = "The region that matches each area best. A Dice index of 1 is a perfect match."
        best = table.sort_values("dice", ascending=False).groupby("area").head(1)
        yield Output("stain_overlap.csv", table, caption, best)
    if len(ranking := _markers(placed, areas)):
        caption = "The ions that set each area apart from the rest of the outlined sections."
        yield Output("area_markers.csv", ranking, caption, presenting.best_of(ranking))
        caption = f"The best marker of {ranking['area'][0]}. The stain is shown in grey."
        yield Output("stain_ion.png", placed.figure(ranking["mz"][0]), caption)


def sentences(placed: Histology) -> str:
    placements, ways = placements_of(placed).values(), []
    ways += sorted({f"by flexImaging's {one.placed_by}" for one in placements if one.taught})
    if any(one.placed_by == "search" for one in placements):
        ways.append(
            "by the affine map under which the gradients of the section's main components best "
            "predicted those of the stain, after a search over turns, mirror images and scales"
        )
    if any(one.map.pairs is not None and not one.map.warps for one in placements):
        ways.append("by an affine map fitted to the analyst's landmarks")
    if any(one.map.warps for one in placements):
        ways.append("by a thin-plate spline through the analyst's landmarks (Bookstein, 1989)")
    text = f"The stain was placed {', or '.join(ways)}."
    if any(one.outlines for one in placements):
        text += " A pixel was assigned to an outlined area if its centre lay inside."
    return text


def call(placed: Histology) -> str:
    placements = placements_of(placed)
    by_hand = {name: one.map for name, one in placements.items() if one.map.pairs is not None}
    if any(one.path is None for one in placements.values()):
        raise InputError(
            "This stain was given as an array, which no script can open. Export the result as a "
            "results file, and use load."
        )
    if len({one.warps for one in by_hand.values()}) > 1:
        raise InputError(presenting.NO_SCRIPT)
    options: Options = {}
    if by_hand:
        pairs = {name: np.swapaxes(np.array(m.pairs), 0, 1).tolist() for name, m in by_hand.items()}
        options = {"landmarks": pairs, "warp": any(one.warps for one in by_hand.values())}
    stains = {name: one.path for name, one in placements.items()}
    text = presenting.call_text("register", "features", repr(stains), **options)
    for name, one in placements.items():
        if one.outlines:
            text += f".with_outlines({one.outlines_path or _written_out(one)!r}, {name!r})"
    if isinstance(placed.regions, pd.Categorical):
        labels = labels_of(placed.features, placed.regions).images(layout_of(placed.features))
        text += f".with_regions({presenting.areas_text(labels)})"
    elif placed.regions is not None:
        if not same_features(placed.regions.features, placed.features):
            raise InputError(presenting.NO_SCRIPT)
        text += f".with_regions({presenter_of(placed.regions).call(placed.regions)})"
    return text


def _written_out(placement: Placement) -> dict[str, list[list[list[float]]]]:
    if any(len(own.rings) > len(own.polygons) for own in placement.outlines.values()):
        raise InputError(
            "These outlines have holes, which no script can spell out. Export them as GeoJSON, "
            "and import that file."
        )
    return {
        name: [ring.tolist() for ring in np.split(own.corners, own.rings[1:-1])]
        for name, own in placement.outlines.items()
    }


def _colours(placed: Histology) -> np.ndarray:
    """Red, green and blue in each pixel. A section without a stain is white."""
    layout = layout_of(placed.features)
    values = np.full((len(layout), 3), 255, np.uint8)
    for name, one in placements_of(placed).items():
        grid = layout.grids[name]
        values[layout.rows[name]] = in_colour(one.on_grid(grid.shape)).reshape(-1, 3)[grid.cells]
    return values


def _areas(placed: Histology) -> dict[str, np.ndarray]:
    areas = areas_by_section(placed).items()
    return {name: pixels_in(placed.features, images) for name, images in areas}


def _misfit(placed: Histology) -> np.ndarray:
    layout = layout_of(placed.features)
    values = np.zeros(len(layout), bool)
    for name, one in placements_of(placed).items():
        if one.misfit is not None:
            values[layout.rows[name]] = one.misfit.ravel()[layout.grids[name].cells]
    return values


def _markers(placed: Histology, areas: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    """A section that nobody outlined may hold the same tissue, so it is no part of the rest."""
    outlined = [name for name, one in placements_of(placed).items() if one.outlines]
    measured, rankings = uncorrected(placed.features), {}
    for area, images in areas.items():
        rest = {name: ~image & (name in outlined) for name, image in images.items()}
        if all(pixels_in(placed.features, side).any() for side in (images, rest)):
            rankings[area] = compare_areas(measured, images, rest).head(presenting.TOP)
    if not rankings:
        return pd.DataFrame()
    return pd.concat(rankings, names=["area"]).reset_index(0).reset_index(drop=True)


def _for_qupath(texts: dict[str, str], n_sections: int) -> Output:
    if n_sections == 1:
        return Output("regions.geojson", next(iter(texts.values())).encode())
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            archive.writestr(f"{name.lstrip('/')}.geojson", text)
    return Output("regions_geojson.zip", buffer.getvalue())
