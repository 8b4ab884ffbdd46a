"""Which groups of pixels are held out: the widest kind that the labels span."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.data.features.features import (
    Features,
    labels_of,
    layout_of,
    name_of,
    origin_of,
    scales_of,
)
from napari_msi.core.data.features.pieces import pieces_of
from napari_msi.core.data.features.tissue import find_tissue
from napari_msi.core.data.pixels.labels import Labels, PixelLabels, of_sections
from napari_msi.core.methods.classification import places
from napari_msi.core.methods.classification.folds import Margin
from napari_msi.core.methods.pieces import on_lattice
from napari_msi.core.methods.rows import map_rows

_TAIL = r"s?[\W_]*(id|no|nr|number|name|code)?\.?"
# In order of precedence, and in any letter case.
_SUBJECTS = ("subject", "patient", "donor", "participant", "individual", "animal", "mouse", "rat")
_BATCH = re.compile(f"(batch|day|date|run|slide|plate){_TAIL}", re.IGNORECASE)
_TISSUE_IONS = 32  # enough to tell tissue from background, and quick
_MOST_AT_A_BORDER = 0.4  # of the pairs of neighbours; two groups drawn at random part half of them

_tissue: WeakKeyDictionary[Features, np.ndarray] = WeakKeyDictionary()  # for repeated training


@dataclass(frozen=True, eq=False)
class Grouping:
    kind: str  # "given", "subjects", "sections", "pieces" or "blocks"
    groups: PixelLabels  # of the labelled pixels
    column: str | None = None
    margin: float = 0  # in pixels
    is_near: Margin | None = None


def grouping_for(features: Features, labels: PixelLabels, given: Labels | None) -> Grouping:
    is_labelled, subjects = labels.codes >= 0, _subject_column(features)
    if given is not None:
        groups = _complete(features, labels_of(features, given, "classes", "groups"), is_labelled)
        _warn_of_given(features, groups, subjects)
        return Grouping("given", groups, given if isinstance(given, str) else None)
    if subjects is not None:
        groups = _complete(features, labels_of(features, subjects, "classes"), is_labelled)
        if len(groups.names) > 1:
            return Grouping("subjects", groups, subjects)
    groups = of_sections(list(layout_of(features).grids), layout_of(features)).used(is_labelled)
    if len(groups.names) > 1:
        return Grouping("sections", groups)
    section = list(layout_of(features).grids)[_sections_at(features, is_labelled.argmax())]
    return _within_section(features, labels, section)


def _sections_at(features: Features, rows: np.ndarray | np.intp) -> np.ndarray:
    stops = [own.stop for own in layout_of(features).rows.values()]
    return np.asarray(np.searchsorted(stops, rows, "right"))


def _subject_column(features: Features) -> str | None:
    columns = [] if features.design is None else [n for n in features.design if isinstance(n, str)]
    named = (n for word in _SUBJECTS for n in columns if re.fullmatch(word + _TAIL, n.lower()))
    return next(named, None)


def _complete(features: Features, groups: PixelLabels, is_labelled: np.ndarray) -> PixelLabels:
    if len(lacking := np.flatnonzero(is_labelled & (groups.codes < 0))):
        files = list(origin_of(features).files.values())
        where = listed(files[n] for n in np.unique(_sections_at(features, lacking)))
        raise InputError(
            f"{len(lacking):,} labelled pixels of {where} have no subject or group, so they cannot "
            "be held out. Give each one, or leave them unlabelled."
        )
    return groups.used(is_labelled)


def _within_section(features: Features, labels: PixelLabels, section: str) -> Grouping:
    """Groups within one section. Its planes are merged, since a piece runs through them."""
    layout = layout_of(features)
    rows, grid, at = layout.rows[section], layout.grids[section], np.zeros((len(features), 2), int)
    at[rows] = on_lattice(grid.coordinates[:, 1::-1])
    own, codes = labels.codes[rows], np.full(len(features), -1)
    is_labelled, kind, margin = own >= 0, "pieces", places.LEAST_MARGIN
    found = pieces_of(grid, np.ones(len(own), bool)).codes[is_labelled]
    if not np.ptp(found):  # the slide between the pieces may have been measured too
        is_tissue = _detected_tissue(features, section)
        on_tissue = np.bincount(own[is_labelled], is_tissue[is_labelled])
        # If only one class is left, the detection has told the classes apart, not the pieces.
        if np.count_nonzero(on_tissue > np.bincount(own[is_labelled]) / 2) > 1:
            found = pieces_of(grid, is_tissue).codes[is_labelled]
    if not np.ptp(found):
        kind, (found, margin) = "blocks", places.blocks(at[rows][is_labelled], own[is_labelled])
    codes[rows][is_labelled] = found = np.unique(found, return_inverse=True)[1]
    x, y = (
        np.bincount(found, axis) / np.bincount(found)
        for axis in grid.coordinates[is_labelled, :2].T
    )
    names = [f"{kind[:-1]} {n + 1} at x {x[n]:.0f}, y {y[n]:.0f}" for n in range(len(x))]
    return Grouping(
        kind, PixelLabels(names, codes), None, margin, partial(places.within, at, margin)
    )


def _detected_tissue(features: Features, section: str) -> np.ndarray:
    layout = layout_of(features)
    rows = layout.rows[section]
    known = _tissue.setdefault(features, np.zeros(len(features), bool))
    if not known[rows].any():
        ions = spread_sample(len(features.mz), _TISSUE_IONS)
        table = map_rows(lambda block: block[:, ions], features.intensities[rows])
        if (scales := scales_of(features)) is not None:
            table /= np.where(scales[rows] > 0, scales[rows], 1)[:, None]
        known[rows] = find_tissue(table, layout.grids[section])
    return known[rows]


def _warn_of_given(features: Features, groups: PixelLabels, subjects: str | None) -> None:
    rows = np.flatnonzero(groups.codes >= 0)
    if subjects is not None:
        owners = labels_of(features, subjects, "classes").codes[rows]
        spans = pd.Series(groups.codes[rows]).groupby(owners).nunique().drop(-1, errors="ignore")
        if (spans > 1).any():
            warn(
                f"In {name_of(features)}, one {subjects!r} lies in several of the given groups, so "
                f"the score does not hold for a new one. Give {subjects!r} as the groups for that."
            )
    rows = rows[spread_sample(len(rows), 20_000)]
    near = layout_of(features).neighbours()[rows, :4]
    theirs = np.where(near >= 0, groups.codes[near], -1)
    is_other = (theirs >= 0) & (theirs != groups.codes[rows, None])
    if is_other.sum() > _MOST_AT_A_BORDER * np.count_nonzero(theirs >= 0):
        warn(
            f"The given groups are mingled in {name_of(features)}: neighbours often lie in "
            "different groups. Neighbours are alike, so the score is too high. Give subjects or "
            "pieces of tissue as the groups, or none."
        )


def warn_of_batches(features: Features, labels: PixelLabels) -> None:
    """A held-out subject still shares its batch with the training, which may give it away."""
    for column in () if features.design is None else features.design:
        if isinstance(column, str) and _BATCH.fullmatch(column):
            batches = labels_of(features, column, "classes").codes
            is_known = (labels.codes >= 0) & (batches >= 0)
            mixed = pd.Series(labels.codes[is_known]).groupby(batches[is_known]).nunique()
            sections = np.unique(_sections_at(features, np.flatnonzero(is_known)))
            if 1 < len(mixed) < len(sections) and mixed.max() == 1:
                warn(
                    f"In {name_of(features)}, each {column!r} holds a single class, so the "
                    "classifier may have learnt the batch and not the tissue. Give that column as "
                    "the groups, or measure the classes side by side."
                )
