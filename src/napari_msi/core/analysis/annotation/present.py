"""How names are shown, described, replayed and stored."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from napari_msi.core.analysis import presenting
from napari_msi.core.analysis.annotation.result import Annotation, search_of, summed
from napari_msi.core.analysis.presenting import Columns, Output, Stored
from napari_msi.core.base.errors import InputError
from napari_msi.core.chemistry.molecules import MATRIX
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.maps import Map

FILES = """annotations.csv annotation_candidates.csv molecules.csv annotation_masses.png
    annotation_classes.png unread_rows.csv sets.csv sets.png"""
CITATIONS = {
    "Łącki et al.": "Łącki MK, Valkenborg D, Startek MP. IsoSpec2: ultrafast fine structure "
    "calculator. Analytical Chemistry 92, 9472–9475 (2020)."
}
STORED = (
    Stored(
        "Annotation", Annotation, "table candidates isotopes features provenance synonyms=_synonyms"
    ),
)
_MOST_CLASSES, _MOST_ROWS = 12, 300


def maps(found: Annotation) -> list[Map]:
    named = summed(found, found.table["mz"][found.table["class"] != MATRIX])
    total = np.asarray(found.features.intensities.sum(axis=1))
    share = np.divide(named, total, out=np.zeros(len(total), np.float32), where=total > 0)
    heading = "The share of the signal in named molecules, matrix left out"
    return [
        Map(
            "Named share",
            share,
            "viridis",
            (0, 1),
            "share of the signal",
            heading,
            is_visible=False,
        )
    ]


def columns(found: Annotation) -> Columns:
    own = found.table.set_index("mz").reindex(found.features.mz)
    texts = own[["formula", "adduct", "class"]].fillna("")
    per_ion = {name: texts[name].to_numpy(object) for name in texts}
    return Columns(per_ion=per_ion | {"q": own["q"].to_numpy(float)}, table=found.table)


def outputs(found: Annotation) -> Iterator[Output]:
    caption = (
        "Putative names: a match is a formula and an adduct, and any isomer may be the true "
        "molecule. The score is its probability, and q the false discovery rate up to it."
    )
    if len(found.table) > _MOST_ROWS:
        caption += f" These are the {_MOST_ROWS} surest; annotations.csv has all."
    surest = found.table.sort_values("q").head(_MOST_ROWS).sort_values("mz")
    yield Output("annotations.csv", found.table, caption, surest)
    yield Output("annotation_candidates.csv", found.candidates)
    yield Output("molecules.csv", found.molecules)
    if unread := search_of(found).unread:
        table = pd.DataFrame({"left out": unread})
        caption = f"{len(unread):,} row(s) of the list could not be read. These are the first."
        yield Output("unread_rows.csv", table, caption, table.head(presenting.TOP))
    if found.table.empty:
        return
    caption = "Each named ion's mass error as it was measured. The line is what was corrected."
    yield Output("annotation_masses.png", _mass_figure(found), caption)
    kinds = found.table["class"][found.table["class"] != ""].value_counts().head(_MOST_CLASSES)
    if len(kinds):
        shown = [
            Map(
                f"{kind}, {n} ion(s)",
                summed(found, found.table["mz"][found.table["class"] == kind]),
            )
            for kind, n in kinds.items()
        ]
        figure = drawing.map_figure(layout_of(found.features), shown, "Classes of molecules")
        caption = "The summed ions of the largest classes. Matrix should lie beside the tissue."
        yield Output("annotation_classes.png", figure, caption)


def sentences(found: Annotation) -> str:
    made, given = found.provenance, found.provenance["parameters"]
    source = given["database"] or "a given list"
    source = "napari-msi's lipids, metabolites and matrix ions" if made["is_own_list"] else source
    text = (
        f"The features were matched to {made['n_formulas']:,} formulas from {source}, as "
        f"{', '.join(given['adducts'])}, by their masses, isotope patterns (Łącki et al.) and "
        "other adducts. The false discovery rate was estimated from each match's posterior "
        "probability against the other matches and against unlisted ions."
    )
    if "doubts" in made:  # earlier results had no decoys
        text += " It was estimated again among shifted copies of the list, and the larger was used."
    return f"{text} {found.summary()}"


def call(found: Annotation) -> str:
    given = found.provenance["parameters"]
    if given["database"] is None and not found.provenance["is_own_list"]:
        raise InputError(presenting.NO_SCRIPT)
    chosen = {name: value for name, value in given.items() if value is not None}
    return presenting.call_text("annotate", "features", **chosen)


def _mass_figure(found: Annotation) -> Figure:
    mz, scale = found.table["mz"].to_numpy(), search_of(found).scale
    figure = drawing.new_figure("Mass errors of the named ions")
    axes = figure.subplots()
    axes.plot(mz, found.table["ppm"] + scale.error(mz), ".")
    axes.plot(mz, scale.error(mz), color="black", linewidth=1)
    axes.set(xlabel="m/z", ylabel="ppm")
    return figure
