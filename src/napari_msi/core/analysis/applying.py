"""Bringing another section to the features on which a model was fitted."""

import numpy as np

from napari_msi.core.analysis.alignment import rebuilt
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.data.extraction.extract import as_sections, follow_recipe, select_rows
from napari_msi.core.data.features.features import Features, name_of, recipe_of
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.data.sections.mobility import find_ions
from napari_msi.core.data.sections.section import Section
from napari_msi.core.data.sections.study import Study
from napari_msi.core.spectra.mobility.ions import Ions, matters, mobility_factors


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
        other = _on_mobility_scale(other, recipe, owner)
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


def _on_mobility_scale(source: Section | Study, recipe: Recipe, owner: str) -> Section | Study:
    """Another day's mobility scale could put one isomer into the window of the other."""
    sections = as_sections(source)
    if recipe.mobility is None or not all(one.has_mobility for one in sections.values()):
        return source
    mobility, low, high = recipe.mobility.T
    reaches = (recipe.high - recipe.low) / 2, (high - low) / 2
    ours = Ions(recipe.mz, mobility, *reaches, np.ones(len(mobility)))
    scaled = {}
    for name, one in sections.items():
        theirs = find_ions(one, np.arange(len(one)), recipe.options, SILENT)
        factor = float(np.divide(*mobility_factors([theirs, ours])))
        if is_off := matters(factor - 1, ours):
            warn(
                f"{one.where}: its 1/K0 values were scaled by {factor:.3f}, to match the {owner}'s."
            )
        scaled[name] = Section(
            one.changed(mobility_factor=one.mobility_factor * (factor if is_off else 1))
        )
    return rebuilt(source, scaled, None)


def gain_to(ours: Features, theirs: Features) -> float:
    """The factor that brings theirs to our units: each is normalised to its own typical pixel."""
    return float((recipe_of(ours).typical_norm or 1) / (recipe_of(theirs).typical_norm or 1))
