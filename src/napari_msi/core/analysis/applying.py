"""Bringing another section to the features on which a model was fitted."""

import numpy as np

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.extraction.extract import as_sections, follow_recipe, select_rows
from napari_msi.core.data.features.features import Features, name_of, recipe_of
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study


def features_like(
    ours: Features,
    other: Section | Study | Features,
    mask: Labels | None,
    owner: str,
    progress: Progress,
) -> Features:
    """`owner` is what messages call the model."""
    recipe = recipe_of(ours)
    if not isinstance(other, Features):
        rows = select_rows(
            other, as_sections(other, recipe.options.spectra), mask, progress.part(0, 0.3)
        )
        return follow_recipe(recipe, other, rows, progress.part(0.3, 1), mask=mask, given="peaks")
    if mask is not None or not np.array_equal(other.mz, ours.mz):
        raise InputError(
            f"The features of {name_of(other)} need the {owner}'s m/z axis, and take no "
            "mask. Give the section itself."
        )
    usual, theirs = recipe.options, recipe_of(other).options
    if theirs.normalize != usual.normalize:
        raise InputError(
            f"The features of {name_of(other)} have normalize={theirs.normalize!r}, and "
            f"the {owner}'s have {usual.normalize!r}. Give the section itself."
        )
    if (theirs.baseline, theirs.smooth) != (usual.baseline, usual.smooth):
        warn(
            f"The features of {name_of(other)} differ from the {owner}'s in baseline "
            "or smooth, so their colours may mislead. Give the section itself."
        )
    return other


def gain_to(ours: Features, theirs: Features) -> float:
    """The factor that brings theirs to our units: each is normalised to its own typical pixel."""
    return float((recipe_of(ours).typical_norm or 1) / (recipe_of(theirs).typical_norm or 1))
