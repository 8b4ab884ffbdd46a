"""How a comparison of groups is shown, described, replayed and stored."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.comparison.result import (
    EVERYWHERE,
    Comparison,
    Model,
    labels_in,
    model_of,
    normalisation_of,
    title_of,
)
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.data.pixels.labels import PixelLabels
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.effects import Effects, points_of
from napari_msi.core.plotting.maps import Map

FILES = f"comparison.csv subjects.csv subject_means.csv groups.png {presenting.EFFECT_FILES}"
CITATIONS = {
    "Smyth, 2004": "Smyth GK. Linear models and empirical Bayes methods for assessing differential "
    "expression in microarray experiments. Stat Appl Genet Mol Biol 3, 3 (2004).",
    **presenting.MEDIAN_RATIO,
}
_MODEL = "subjects covariates slopes is_moderated is_paired by_median_ratio is_segmented has_script"
STORED = (
    Stored(
        "Comparison",
        Comparison,
        "features table subjects means provenance model=_model labels=_labels",
    ),
    Stored("ComparisonModel", Model, f"{_MODEL} unit"),
    Stored("PixelLabels", PixelLabels, "names codes title colours numbers is_segmented"),
)


def effects(found: Comparison) -> list[Effects]:
    """Each region and contrast. The box plots have all groups of that region."""
    parts, regions = [], found.means.index.get_level_values("within")
    for (within, contrast), own in found.top_ions(None).groupby(["within", "contrast"], sort=False):
        points = points_of(own["mz"], own["log2_fold_change"], own["q"], defaults.ALPHA)
        subjects = found.means[regions == within].droplevel(["within", "subject"])
        table = own.drop(columns=["within", "contrast"])
        title, unit = title_of(within, contrast), model_of(found).unit or Effects.unit
        parts.append(Effects(title, table, points, "log₂ fold change", subjects, unit))
    return parts


def maps(found: Comparison) -> list[Map]:
    groups = labels_in(found)["groups"]
    colours = label_colours(len(groups.names))
    for code, name in enumerate(groups.names, 1):
        colours[code] = groups.colours.get(name, colours[code])
    keys = {code: str(name) for code, name in enumerate(groups.names, 1)}
    shown = Map("Groups", groups.codes + 1, colours, heading="The compared groups", keys=keys)
    return presenting.with_groups([shown], found.features, groups.title)


def columns(found: Comparison) -> Columns:
    return Columns(table=found.top_ions(None))


def outputs(found: Comparison) -> Iterator[Output]:
    unused = ["within"] if set(found.table["within"]) == {EVERYWHERE} else []
    sizes = found.sizes.drop(columns=unused)
    yield Output("subjects.csv", found.subjects, "The sizes of the groups.", sizes)
    figure = drawing.map_figure(layout_of(found.features), maps(found))
    yield Output("groups.png", figure, "Check that each sample is in its group.")
    n_parts = found.table.groupby(["within", "contrast"]).ngroups
    best = found.top_ions(max(presenting.TOP // n_parts, 4))
    best = best.drop(columns=unused + ([] if best["note"].any() else ["note"]))
    caption = (
        "The ions with the strongest evidence. A log₂ fold change of 1 is a doubling, low and high "
        "are its 95 % interval, and q is the false discovery rate."
    )
    yield Output("comparison.csv", found.top_ions(None), caption, best)
    yield from presenting.effect_outputs(
        effects(found), found.features, labels_in(found)["groups"].title
    )
    yield Output("subject_means.csv", found.means)


def sentences(found: Comparison) -> str:
    model = model_of(found)
    counts = found.subjects.groupby("group", sort=False)["subject"].nunique()
    groups = ", ".join(f"{name} (n = {count})" for name, count in counts.items())
    regions = found.table["within"].unique()
    where = (
        "" if list(regions) == [EVERYWHERE] else f", in each of {len(regions)} regions by itself"
    )
    unit = "section" if model.subjects == "section" else "subject"
    cited = " (Dieterle et al.)" if model.by_median_ratio else ""
    pooled = (
        ", and then over each subject's sections" if found.subjects["sections"].max() > 1 else ""
    )
    text = (
        f"The groups {groups} were compared with the {unit} as the replicate{where}. Intensities "
        f"were {normalisation_of(found)}{cited}. They were averaged over each section's pixels"
        f"{pooled}, and their logarithms were fitted by a linear model"
    )
    text += f" that allowed for {', '.join(model.covariates)}." if model.covariates else "."
    if model.is_paired:
        text += " Differences within subjects and between them had separate variances."
    if found.table["p"].isna().all():
        return f"{text} No test was made, for lack of replicates."
    test = (
        "t tests with variances moderated across ions (Smyth, 2004)"
        if model.is_moderated
        else "t tests"
    )
    text += f" Groups were compared by {test}, with Benjamini and Hochberg's correction over all."
    if model.is_moderated:
        text += " For that, the prior's degrees of freedom were lowered by one standard error."
    if np.any(found.means.to_numpy() <= 0):
        text += " Where a subject lacked an ion, half of one pixel's signal stood in for it."
    if model.is_segmented:
        text += " The groups came from the same spectra, so these tests are only descriptive."
    return text


def call(found: Comparison) -> str:
    model, given = model_of(found), dict(found.provenance["parameters"])
    if not model.has_script:
        raise InputError(presenting.NO_SCRIPT)
    written = (
        f"{name}={presenting.areas_text(labels.images(layout_of(found.features)))}"
        for name, labels in labels_in(found).items()
        if name not in given
    )
    usual: Options = {"control": None, "moderated": True, "median_ratio": None, "covariates": []}
    given["covariates"] = model.covariates
    options = {name: value for name, value in given.items() if value != usual.get(name, ())}
    return presenting.call_text("compare_groups", "features", *written, **options)
