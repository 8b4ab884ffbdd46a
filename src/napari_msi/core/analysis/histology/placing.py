"""Placing one scan on one section, by search, landmarks or teach points, and judging the result."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_msi.core.analysis.histology.components import template_of
from napari_msi.core.analysis.histology.photograph import taught_map
from napari_msi.core.analysis.histology.placement import Placement
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.features.features import Features, layout_of, origin_of
from napari_msi.core.data.features.tissue import find_tissue
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.readers.bruker import TimstofReader
from napari_msi.core.methods.registration import landmarks, search
from napari_msi.core.methods.registration.automatic import Match, best_match, least_scale
from napari_msi.core.methods.registration.landmarks import PlaneMap
from napari_msi.core.methods.registration.marks import Marks, find_marks
from napari_msi.core.methods.registration.pictures import (
    Pyramid,
    Template,
    coarse_grid,
    glass_behind_padding,
    places,
    scale_of,
    without_padding,
)
from napari_msi.core.slides.scan import Patch, Scan

# The best of many wrong placements scores about as the next does, and a right one far higher.
# docs/benchmarks.md has this ratio for right and wrong placements.
CLEAR_LEAD = 1.6
POOR_FIT = 0.35  # some part of almost any scan fits nearly this well by chance
_LEAST_SIDE = 8  # pixels of a section that show no anatomy to match
_LARGEST_SECTION = 2.0  # over the scan, by their diagonals
_SEARCHED_CELLS = 400**2  # of the scan at the smallest scale tried; time grows with it
_MOST_CELLS = 2000**2  # the same, at the one scale that the pixel sizes give
_SIZES_DISAGREE = 1.25  # tissue shrinks, but not by this much
_LARGEST_STRETCH = 1.3
_LANDMARK_SLIP = 0.05  # of the section's diagonal: more than an unsteady click
_COPY_SIDE, _COPY_MARGIN = 2400, 0.1
_BY_HAND = "Look at the overlay, and place it by landmarks if it is wrong."


def place_by_search(features: Features, section: str, scan: Scan, progress: Progress) -> Placement:
    grid, file = layout_of(features).grids[section], origin_of(features).files[section]
    progress(0, "Reading the stain")
    if min(grid.shape) < _LEAST_SIDE:
        raise InputError(f"{file} has too few pixels to match {scan.name} with. Give landmarks.")
    if not np.ptp(scan.overview.image, axis=(0, 1)).any():
        raise InputError(f"{scan.name} is blank. Give a scan that shows the tissue.")
    template, glass = template_of(features, section), glass_behind_padding(scan.overview.image)

    def pyramid(patch: Patch) -> Pyramid:
        return Pyramid(without_padding(patch.image, glass), coarse_grid(patch.step, patch.corner))

    def match(scales: list[float], marks: Marks | None, report: Progress) -> Match:
        def shown(stain: Pyramid) -> Pyramid:
            return stain if marks is None else marks.erased_from(stain)

        def detail(matrix: np.ndarray) -> Pyramid:
            return shown(pyramid(_copy(scan, grid, PlaneMap(matrix))))

        return best_match(template, shown(overview), scales, detail, report)

    overview, stated = pyramid(scan.overview), _stated_scale(grid, scan)
    scales = [_all_scales(template, scan)]
    if stated and search.CELLS < _n_cells(template, scan, stated) < _MOST_CELLS:
        scales.insert(0, [stated])
    # A stated size may be wrong, and what looks like a mark may be a thin tissue.
    marks = find_marks(overview)
    attempts = list(itertools.product(scales, [marks, None] if marks else [None]))
    tried = []
    for attempt, report in zip(attempts, progress.part(0.1, 1).split(len(attempts)), strict=True):
        tried.append(match(*attempt, report))
        if not _warning_for(tried[-1]):
            break
    found = tried[0] if _warning_for(tried[-1]) else tried[-1]
    warnings = []
    if warning := _warning_for(found):
        warnings.append(f"{scan.name} may be misplaced on {section}: {warning}. {_BY_HAND}")
    is_tissue = (
        grid.image(find_tissue(features.intensities[layout_of(features).rows[section]], grid)) > 0
    )
    misfit = found.misfit(
        is_tissue & ~marks.cover(found.matrix, grid.shape) if marks else is_tissue
    )
    if misfit.any():
        warnings.append(
            f"{scan.name} shows a section that may be bent or torn: the fit is poor on {section} "
            f"round {_centres(misfit)}, as the check figure shows. Add landmarks there and round "
            "the rest of the tissue, and warp the stain through them."
        )
    fits = _fit(found.score), _fit(found.rival)
    placed = _placement(scan, section, grid, PlaneMap(found.matrix), fits, warnings)
    return replace(placed, misfit=misfit if misfit.any() else None)


def place_by_landmarks(
    grid: Grid, section: str, scan: Scan, given: ArrayLike, *, warp: bool
) -> Placement:
    pairs = _pairs(given, grid, scan, landmarks.LEAST_TO_WARP if warp else landmarks.LEAST_PAIRS)
    through, warnings = PlaneMap.through(pairs, warp), []
    everywhere = places((40, 40)) / 39 * (np.array(grid.shape) - 1)
    if landmarks.lie_in_line(through.forwards(pairs[:, 0])) or through.folds(everywhere):
        raise InputError(
            f"These landmarks would fold {scan.name} over itself. Check that each pair marks the "
            "same spot, and that both lists are in the same order."
        )
    misses = PlaneMap.through(pairs, False).errors()[0]
    if misses.max() > _LANDMARK_SLIP * math.hypot(*grid.shape) and not warp:
        warnings.append(
            f"The landmarks of {scan.name} disagree: pair {misses.argmax() + 1} is "
            f"{misses.max():.1f} pixels off on {section}. Check that each pair marks the same spot."
        )
    return _placement(scan, section, grid, through, (None, None), warnings)


def place_by_teach_points(grid: Grid, section: str, scan: Scan, run: TimstofReader) -> Placement:
    matrix, by, warnings = taught_map(run, grid, scan)
    # A camera's resolution tag says nothing of the slide.
    scan = replace(scan, pixel_size=None)
    found = _placement(scan, section, grid, PlaneMap(matrix), (None, None), warnings)
    return replace(found, taught=by)


def stretch_of(matrix: np.ndarray, grid: Grid) -> float:
    """The ratio of the map's two scales. Oblong pixels do not count as a stretch."""
    most, least = np.linalg.svd(matrix[:2, :2] / (grid.pixel_size or 1), compute_uv=False)
    return float(most / least)


def _placement(
    scan: Scan,
    section: str,
    grid: Grid,
    found: PlaneMap,
    fits: tuple[float | None, float | None],
    warnings: list[str],
) -> Placement:
    stated, scale = _stated_scale(grid, scan), scale_of(found.matrix)
    if stated and max(scale / stated, stated / scale) > _SIZES_DISAGREE:
        warnings.append(
            f"As placed, the tissue in {scan.name} is {scale / stated:.2f} times the size of that "
            f"in {section}. Check both files' pixel sizes, and look at the overlay."
        )
    if (stretch := stretch_of(found.matrix, grid)) > _LARGEST_STRETCH:
        warnings.append(
            f"{scan.name} was stretched by {stretch - 1:.0%} in one direction to fit {section}. "
            "Look at the overlay, and check any landmarks and the section's pixel size."
        )
    about = scan.name, scan.path, scan.shape, scan.pixel_size, scan.checksum
    return Placement(*about, found, _copy(scan, grid, found), *fits, [*scan.warnings, *warnings])


def _warning_for(found: Match) -> str:
    fit, rival = _fit(found.score), _fit(found.rival)
    if fit < POOR_FIT:
        return (
            f"the fit is poor ({fit:.2f}), so it may show another tissue, or a badly deformed one"
        )
    if found.score < CLEAR_LEAD * found.rival:
        return (
            f"another placement fits about as well ({rival:.2f} against {fit:.2f}), as happens "
            "with a round section, another tissue, or a badly deformed one"
        )
    return ""


def _centres(mask: np.ndarray) -> str:
    """The deepest pixel of each of its three largest parts."""
    parts, depth = ndimage.label(mask)[0], ndimage.distance_transform_edt(np.pad(mask, 1))
    largest = 1 + np.argsort(-np.bincount(parts.ravel())[1:])[:3]
    centres = ndimage.maximum_position(depth[1:-1, 1:-1], parts, largest)
    return " and ".join(f"(row {row}, column {column})" for row, column in centres)


def _fit(information: float) -> float:
    """The share of variance that one variable with this mutual information would explain."""
    return -math.expm1(-2 * max(information, 0))


def _stated_scale(grid: Grid, scan: Scan) -> float | None:
    if grid.pixel_size is None or scan.pixel_size is None:
        return None
    return math.sqrt(math.prod(grid.pixel_size) / math.prod(scan.pixel_size))


def _n_cells(template: Template, scan: Scan, scale: float) -> float:
    return math.prod(scan.shape) / (scale * search.cell_size(template)) ** 2


def _all_scales(template: Template, scan: Scan) -> list[float]:
    scales = [_LARGEST_SECTION * math.hypot(*scan.shape) / template.diagonal]
    least = least_scale(template)
    while scales[-1] > least and _n_cells(template, scan, scales[-1]) < _SEARCHED_CELLS:
        scales.append(scales[-1] / search.SCALE_STEP)
    return scales


def _copy(scan: Scan, grid: Grid, found: PlaneMap) -> Patch:
    """The part of the scan under and round the section."""
    share = places((5, 5)) / 4 * (1 + 2 * _COPY_MARGIN) - _COPY_MARGIN
    there = found.forwards(share * grid.shape - 0.5) + 0.5
    low, high = (np.clip(end, 0, scan.shape) for end in (there.min(axis=0), there.max(axis=0)))
    return scan.patch(low, high, (high - low).max() / _COPY_SIDE)


def _pairs(given: ArrayLike, grid: Grid, scan: Scan, least: int) -> np.ndarray:
    """Pairs × (section, scan) × (row, column)."""
    try:
        pairs = np.array(given, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim == 3 and len(pairs) == 2:
        pairs = pairs.swapaxes(0, 1)
    if pairs.shape[1:] not in ((2, 2), (4,)) or not np.isfinite(pairs).all():
        raise InputError(
            f"The landmarks for {scan.name} are no pairs of points. Give (on_section, on_stain): "
            "two lists of equal length, with a row and a column for each point."
        )
    pairs = pairs.reshape(-1, 2, 2)
    if len(pairs) < least:
        needs = "a warp needs" if least > landmarks.LEAST_PAIRS else "it needs"
        raise InputError(
            f"{scan.name} has {len(pairs)} pair(s) of landmarks, and {needs} {least}. Add more."
        )
    for points, shape, side in (
        (pairs[:, 0], grid.shape, "section"),
        (pairs[:, 1], scan.shape, "stain"),
    ):
        # A measured area may end short of the tissue, so a little beyond it is allowed.
        if (is_far := (np.abs(points / shape - 0.5) > 0.75).any(axis=1)).any():
            raise InputError(
                f"Landmark {is_far.argmax() + 1} for {scan.name} lies outside the {side}, which "
                f"has {shape[0]} rows and {shape[1]} columns. Give the section's points first, "
                "and each row before its column."
            )
        if len(np.unique(points, axis=0)) < len(points) or landmarks.lie_in_line(points):
            raise InputError(
                f"The landmarks for {scan.name} repeat, or lie in a line, on the {side}. Spread "
                "them round the tissue."
            )
    return pairs
