"""How biomarkers are shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.biomarkers.effects import effects, sizes
from napari_msi.core.analysis.biomarkers.verb import (
    Biomarkers,
    pixel_weights,
    terms_of,
    usual_contrasts,
)
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.base.errors import InputError
from napari_msi.core.data.features.features import Features, layout_of, recipe_of
from napari_msi.core.data.features.ion_names import by_class
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.maps import Map

FILES = f"""tests.csv signal_tests.csv variance_components.csv biomarker_sources.csv contrasts.csv
    biomarker_sources.png biomarker_weights.csv contrasts.png biomarker_maps.png
    contrast_classes.csv group_sizes.csv {presenting.EFFECT_FILES}"""
CITATIONS = {
    "Rousseau et al.": "Rousseau R, Govaerts B, Verleysen M. Combination of independent component "
    "analysis and statistical modeling for the identification of metabonomic biomarkers.",
    **presenting.MEDIAN_RATIO,
}


def _with_features(found: Biomarkers, features: Features) -> Biomarkers:
    """Tests that were saved beside the features of their spectra can show their maps."""
    is_theirs = found.features is None and np.array_equal(found.sources.columns, features.mz)
    return replace(found, features=features) if is_theirs else found


_KEYS = """table signals sources weights variance_components provenance features effects=_effects
    offsets=_offsets samples=_samples"""
STORED = (Stored("Biomarkers", Biomarkers, _KEYS, _with_features),)


def maps(found: Biomarkers) -> list[Map]:
    """The significant sources are ranked. With none, the best one is, but stays hidden."""
    if found.features is None:
        return []
    tests, heading, made = found.table.sort_values("p"), "Sources in each pixel", []
    significant = tests.loc[tests["significant"], "source"].unique().tolist()
    ranks = {n: rank for rank, n in enumerate(significant or tests["source"][:1])}
    for n, weights in enumerate(pixel_weights(found, found.features).T, 1):
        title = f"Source {n} ({'biomarker' if n in significant else 'not significant'})"
        is_visible = [n] == significant[:1]
        made.append(Map(title, weights, "magma", None, "weight", heading, ranks.get(n), is_visible))
    return presenting.with_groups(made, found.features, next(iter(terms_of(found).fixed), None))


def columns(found: Biomarkers) -> Columns:
    return Columns(table=found.table)


def outputs(found: Biomarkers) -> Iterator[Output]:
    axis, features = found.sources.columns.name or "signal", found.features
    recipe = None if features is None else recipe_of(features)
    x_label = "m/z" if axis == "mz" else "signal"
    if len(counts := sizes(found)):
        yield Output("group_sizes.csv", counts, "The sizes of the groups.")
    caption = (
        "A test for each source and term. Adjusted p allows for the number of sources. An "
        "estimate is a slope, or the difference of two groups that the summary names."
    )
    yield Output("tests.csv", found.table, caption)
    if contrasts := usual_contrasts(found):
        changes = pd.DataFrame(contrasts).rename_axis(columns=axis)
        figure = drawing.spectra_figure(
            "Contrasts, from significant sources", changes, x_label, recipe, "change"
        )
        caption = "The change in each signal. It is flat where no source is significant."
        yield Output("contrasts.png", figure, caption)
        yield Output("contrasts.csv", changes.T)
        if recipe is not None and recipe.names:
            classes = {name: by_class(recipe, row.index, row) for name, row in changes.iterrows()}
            table = pd.concat(classes, names=["contrast"]).reset_index(0).reset_index(drop=True)
            caption = "The putatively named molecules by class, and their median change."
            yield Output("contrast_classes.csv", table, caption)
    if features is not None and found.table["significant"].any():
        caption = "The significant sources, with one colour scale for all sections."
        yield Output(
            "biomarker_maps.png", drawing.map_figure(layout_of(features), maps(found)), caption
        )
    signals = found.signals.sort_values("p", kind="stable")
    caption = "The single signals with the smallest p. q is the false discovery rate."
    yield Output("signal_tests.csv", signals, caption, signals.head(presenting.TOP))
    yield from presenting.effect_outputs(
        effects(found), features, next(iter(terms_of(found).fixed), None)
    )
    yield Output("variance_components.csv", found.variance_components)
    sources = found.sources.rename(index="source_{}".format).rename_axis(columns=axis)
    figure = drawing.spectra_figure("The tested sources", sources, x_label, recipe)
    yield Output(
        "biomarker_sources.png", figure, "The spectral patterns whose weights were tested."
    )
    yield Output("biomarker_sources.csv", sources.T)
    weights = found.weights.add_prefix("source_")
    is_named = all(weights.index.names)
    yield Output("biomarker_weights.csv", weights if is_named else weights.rename_axis("sample"))


def sentences(found: Biomarkers) -> str:
    terms, given = terms_of(found), found.provenance["parameters"]
    fixed, random = (", ".join(names) or "none" for names in (terms.fixed, terms.random))
    text = (
        f"The samples' spectra were split into {given['n_components']} independent sources "
        f"(Rousseau et al.; seed {given['random_state']}). Each source's weights were fitted by a "
        f"linear model (fixed effects: {fixed}; random intercepts: {random}), with F tests on "
        f"Satterthwaite's degrees of freedom and Bonferroni's correction at {given['alpha']:g}. "
        "The same model was fitted to each signal, with Benjamini and Hochberg's correction."
    )
    if given.get("median_ratio"):
        first = "Each sample's spectrum was divided by its median ratio to the others"
        text = f"{first} (Dieterle et al.). {text}"
    if terms.batch is not None:
        text += f" Both models had {terms.batch} as a further fixed factor."
    if nested := " or ".join(terms.nested):
        text += f" Samples that share their {nested} were treated as independent."
    if untested := ", ".join(terms.untested):
        text += (
            f" No test is reported for {untested}, since the regions came from the same spectra."
        )
    return text


def call(found: Biomarkers) -> str:
    if found.weights.index.nlevels > 1:
        raise InputError(presenting.NO_SCRIPT)
    tested = "features.mean_spectra()", "data.design"
    return presenting.call_text("find_biomarkers", *tested, **found.provenance["parameters"])
