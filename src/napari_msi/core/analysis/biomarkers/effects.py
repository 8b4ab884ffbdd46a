"""Single ions' effects, as a volcano plot and as the subjects of each group."""

from __future__ import annotations

import numpy as np
import pandas as pd

from napari_msi.core.analysis.biomarkers.verb import Biomarkers, terms_of


def volcano(found: Biomarkers, term: str) -> tuple[pd.DataFrame, str]:
    """The columns signal, change, evidence and significant, and what the change is."""
    own = found.signals[found.signals["term"] == term]
    change = own["estimate"].fillna(own["f"])
    title = "F" if own["estimate"].isna().all() else "slope"
    if "fold_change" in own and own["fold_change"].notna().any():
        change, title = np.log2(own["fold_change"].clip(2**-10, 2**10)), "log₂ fold change"
    elif "fold_change" not in own and title == "slope":
        title = "estimate"
    points = own.assign(change=change, evidence=-np.log10(own["q"].clip(lower=1e-300)))
    return points[["signal", "change", "evidence", "significant"]].dropna(), title


def subjects_by_group(found: Biomarkers, spectra: pd.DataFrame, term: str) -> pd.DataFrame:
    """Sections' mean `spectra`, averaged over each subject, and indexed by their group."""
    assert found.features is not None and found.features.design is not None
    design = found.features.design.loc[spectra.index]
    parts = [term] if term in design else [part for part in term.split(":") if part in design]
    if not parts:
        return spectra[:0]
    group = (
        design[parts[0]] if len(parts) == 1 else design[parts].astype(str).agg(", ".join, axis=1)
    )
    random = [name for name in terms_of(found).random if name in design]
    units = max((design[name] for name in random), key=pd.Series.nunique, default=design.index)
    keys = [np.asarray(group), np.asarray(units)]
    return spectra.groupby(keys, dropna=False).mean().droplevel(1).rename_axis(term)
