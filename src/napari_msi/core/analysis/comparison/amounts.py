"""Amounts in place of intensities, for a comparison of groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_msi.core.analysis.amounts.result import (
    Amounts,
    basis_of,
    calibration_of,
    joined,
    label_amounts,
    shown_per,
)
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.data.features.features import (
    Features,
    column_of,
    layout_of,
    name_of,
    origin_of,
    recipe_of,
)
from napari_msi.core.data.pixels.labels import PixelLabels, sections_as_labels

AT_A_LIMIT = "some amounts were outside the limits, so the fold change is rough"


def as_features(
    found: Amounts, labels: Mapping[str, PixelLabels]
) -> tuple[Features, dict[str, PixelLabels], list[object], str]:
    """One feature in which each pixel has its sample's amount, or else the limit that it crossed.

    Then the labels without the standards, the regions in which a limit stands in, and the unit.
    """
    features, (_, least, top) = found.features, found.limits.values()
    each = [*labels.values(), sections_as_labels(layout_of(features))]
    table, codes = joined(found, each, has_spots=False)
    means, where = label_amounts(found, codes, len(table))[0], name_of(features)
    if not (is_inside := (least <= means) & (means <= top)).any():
        raise InputError(
            f"No sample of {where} has an amount within the limits, so there is nothing to "
            "compare. Extend the standards' range."
        )
    outside = table[~is_inside & ~np.isnan(means)].set_axis([*labels, "section", "pixels"], axis=1)
    if len(outside):
        warn(
            f"In {where}, the amounts of {listed(outside['subject'].unique())} lie outside the "
            "limits. The limit stood in for each, so their fold changes and p are rough."
        )
    (factor, unit), measure = (
        basis_of(found).converter(shown_per(found)),
        calibration_of(found).measure,
    )
    values = np.append(factor * means.clip(least, top), np.nan)[codes].astype(np.float32)
    recipe = recipe_of(features).of_columns(
        np.array([column_of(features, measure.mz, measure.mobility)])
    )
    recipe = replace(recipe, options=replace(recipe.options, normalize=None))
    made = replace(origin_of(features), batches=None).provenance()
    own = Features(
        np.nan_to_num(values)[:, None], layout_of(features), recipe, made, features.design
    )
    known = replace(
        labels["subject"], codes=np.where(np.isnan(values), -1, labels["subject"].codes)
    )
    return own, {**labels, "subject": known}, list(outside["within"]), unit
