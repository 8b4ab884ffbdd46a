"""`distance_profile`: each ion against the distance from an area."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_msi.core.analysis.gradients import Gradient
from napari_msi.core.analysis.profile.result import DistanceProfile
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base.errors import InputError, listed, require_positive, warn, warnings_kept
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.data.features.features import (
    Features,
    labels_of,
    layout_of,
    name_of,
    origin_of,
    target_of,
)
from napari_msi.core.data.pixels.distances import area_images, blocks_of, distances_from
from napari_msi.core.data.pixels.labels import Labels, sections_as_labels, selected
from napari_msi.core.data.sections.captions import likely_roles

_GROWTH = 0.12  # a bin is at least this share of its distance wide
_LEAST_SUBJECTS = 3  # two give a band that is too wide to show anything
_HALVINGS = 3  # into eight blocks: more would be too small to be independent
_MOST_BINS = 2000


def distance_profile(
    features: Features,
    origin: Labels,
    within: Labels | None = None,
    *,
    subjects: Labels | None = None,
    reach: float | None = None,
    step: float | None = None,
    progress: ProgressCallback | None = None,
) -> DistanceProfile:
    """Average each ion by its distance from a region, an outline or a line.

    Parameters
    ----------
    features
        Of a section or a study. A distance never reaches into another section or plane.
    origin
        Any pixel labels. An image may also mark pixels that were not analysed, such as a vessel.
    within
        Any pixel labels. Only these pixels are averaged.
    subjects
        Any pixel labels: the replicates for the bands. By default, the design's subjects or else
        the sections, if there are three. Otherwise, groups of the origin's separate objects or
        blocks along its border.
    reach
        The greatest distance to either side. By default, as far as half of the replicates reach.
    step
        The bins' width. By default, they are one pixel wide at the border, and widen away from it.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    DistanceProfile
        The distances, and each ion's curve with its band.

    See Also
    --------
    trace

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> profile = msi.distance_profile(features, features.pixels["x"] <= 4)
    >>> list(profile.top_ions())[:3]
    ['mz', 'explained', 'peak']
    """
    require_features(features, "distance_profile")
    for name, value in (("reach", reach), ("step", step)):
        if value is not None:
            require_positive(name, value)
    report, target, grids = Progress(progress), target_of(features), layout_of(features).grids
    where, sizes = name_of(features), {name: grid.pixel_size for name, grid in grids.items()}
    if any(sizes.values()) and (unknown := [name for name in sizes if not sizes[name]]):
        raise InputError(f"In {where}, {listed(unknown)} has no pixel size. Give it one.")
    report(0, "Measuring distances")
    with warnings_kept() as warnings:
        areas = area_images(origin, target, "origin")
        both = (distances_from(areas[name], grid) for name, grid in grids.items())
        distance, places = map(np.concatenate, zip(*both, strict=True))
        is_used = np.abs(distance) <= (reach or np.inf)
        is_inside = None if within is None else selected(within, target, "pixels within")
        is_used &= True if is_inside is None else is_inside
        if not is_used.any():
            raise InputError(
                f"No chosen pixel of {where} has a distance from the origin. Check that the origin "
                "has a border in the section, and widen within or reach."
            )
        if lacking := [name for name, area in areas.items() if not area.any()]:
            warn(f"In {where}, {listed(lacking)} has none of the origin, and was left out.")
    units, replicates = _replicates(features, subjects, places, is_used)
    side = max(max(size or (1, 1)) for size in sizes.values())
    bins = _bins(np.where(is_used & (units >= 0), distance, np.nan), side, step, where)
    if reach is None:
        bins = _well_covered(bins, units)
    gradient = Gradient.of(
        features,
        distance,
        bins,
        units,
        are_subjects=replicates != "blocks",
        progress=report.part(0.3, 1),
    )
    named = subjects if isinstance(subjects, str) else None
    made = record(
        "distance_profile", origin_of(features).files, subjects=named, reach=reach, step=step
    )
    given = {"origin": areas}
    if is_inside is not None:
        given["within"] = {name: layout_of(features).image(is_inside, name) for name in grids}
    own = (
        None if subjects is None or named else labels_of(features, subjects, "classes", "subjects")
    )
    words = f"{np.count_nonzero(np.bincount(units[bins >= 0]))} {replicates}"
    unit = "µm" if any(sizes.values()) else "pixels"
    made |= {"doubts": warnings}
    return DistanceProfile(features, distance, unit, made, gradient, words, given, own)


def _replicates(
    features: Features, subjects: Labels | None, places: np.ndarray, is_used: np.ndarray
) -> tuple[np.ndarray, str]:
    """Each pixel's replicate, or -1, and what they are."""
    sections = own = sections_as_labels(layout_of(features))
    column = likely_roles(features.design)[1]
    if (given := column and str(column) if subjects is None else subjects) is not None:
        own = replace(labels_of(features, given, "classes", "subjects"), title="subject")
    own = own.used(is_used)
    if subjects is not None and not own.names:
        raise InputError(f"No chosen pixel of {name_of(features)} has a subject. Check the labels.")
    if subjects is not None or len(own.names) >= _LEAST_SUBJECTS:
        return own.codes, f"{own.title}s"
    units = np.full(len(is_used), -1, np.int32)
    units[is_used] = blocks_of(sections.codes[is_used], places[is_used], _HALVINGS)
    return units, "blocks"


def _bins(distance: np.ndarray, side: float, step: float | None, where: str) -> np.ndarray:
    """Rising with the distance, and -1 for NaN. None spans the border."""
    lengths, edges = np.abs(distance), [0.0, step or 1.5 * side]
    farthest = np.nanmax(lengths)
    if step and farthest / step > _MOST_BINS:
        raise InputError(f"A step of {step:g} cuts {where} into too many bins. Give a larger one.")
    while edges[-1] < farthest:
        edges.append(edges[-1] + (step or side * max(round(_GROWTH * edges[-1] / side), 1)))
    ranks = np.searchsorted(edges, lengths * (1 - 1e-9))
    return np.where(np.isnan(distance), -1, len(edges) + np.where(distance < 0, -ranks, ranks))


def _well_covered(bins: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Where few replicates reach, a curve would show which those are, and not the distance."""
    n_units = int(units.max()) + 1
    pairs = (bins * n_units + units)[bins >= 0]
    counts = np.bincount(pairs, minlength=(bins.max() + 1) * n_units).reshape(-1, n_units)
    present = (counts > 0).sum(axis=1)
    first, last = np.flatnonzero(present >= present.max() / 2)[[0, -1]]
    return np.where((first <= bins) & (bins <= last), bins, -1)
