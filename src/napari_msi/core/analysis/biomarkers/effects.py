"""Single ions' effects, for a volcano plot and for the subjects of each group."""

from __future__ import annotations

import numpy as np
import pandas as pd

from napari_msi.core.analysis.biomarkers.verb import Biomarkers, samples_of, terms_of
from napari_msi.core.plotting.effects import Effects, points_of

_LARGEST_FOLD = 2.0**10  # an ion that one group lacks is drawn as a change of a thousandfold


def effects(found: Biomarkers) -> list[Effects]:
    """One for each term."""
    parts, alpha = [], found.provenance["parameters"]["alpha"]
    for term, own in found.signals.sort_values("p", kind="stable").groupby("term", sort=False):
        change, shown = own["estimate"].fillna(own["f"]), "estimate"
        title = "F" if own["estimate"].isna().all() else "slope"
        if "fold_change" in own and own["fold_change"].notna().any():
            change = np.log2(own["fold_change"].clip(1 / _LARGEST_FOLD, _LARGEST_FOLD))
            title, shown = "log₂ fold change", "fold_change"
        elif "fold_change" not in own and title == "slope":
            title = "estimate"
        table = own[["signal", shown, "q", "significant"]].rename(columns={"signal": "mz"})
        points = points_of(own["signal"], change, own["q"], alpha)
        parts.append(Effects(str(term), table, points, title, _subjects(found, str(term))))
    order = found.signals["term"].unique().tolist()
    return sorted(parts, key=lambda one: order.index(one.title))


def sizes(found: Biomarkers) -> pd.DataFrame:
    """A row for each group of each term, with its numbers of subjects and samples."""
    rows = []
    for term in found.signals["term"].unique():
        if (keys := _keys(found, term)) is not None and keys["group"].nunique() <= len(keys) / 2:
            counts = keys.groupby("group")["subject"].agg(subjects="nunique", samples="size")
            rows += [(term, *row) for row in counts.itertuples()]
    return pd.DataFrame(rows, columns=["term", "group", "subjects", "samples"])


def _subjects(found: Biomarkers, term: str) -> pd.DataFrame | None:
    if (samples := samples_of(found)) is None or (keys := _keys(found, term)) is None:
        return None
    by = [keys[name].to_numpy() for name in keys]
    return samples[0].groupby(by, dropna=False).mean().droplevel(1).rename_axis(term)


def _keys(found: Biomarkers, term: str) -> pd.DataFrame | None:
    """Each sample's group and subject."""
    if (samples := samples_of(found)) is None:
        return None
    design = samples[1]
    parts = [term] if term in design else [part for part in term.split(":") if part in design]
    if not parts:
        return None
    joined = design[parts].astype(str).agg(", ".join, axis=1)
    random = [design[name] for name in terms_of(found).random if name in design]
    outer = design.index.get_level_values(0)
    units = max(
        (u for u in random if u.nunique() < outer.nunique()), key=pd.Series.nunique, default=outer
    )
    group = design[parts[0]] if len(parts) == 1 else joined
    return pd.DataFrame({"group": np.asarray(group), "subject": np.asarray(units)})
