"""`annotate`: putative names for the features, with a false discovery rate."""

import numbers
import os
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation import matching
from napari_msi.core.analysis.annotation.calibration import MOST_SHIFT_PPM
from napari_msi.core.analysis.annotation.posterior import q_values
from napari_msi.core.analysis.annotation.result import Annotation, named_recipe, raw_sample
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed, require_choice, require_positive, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.chemistry.adducts import USUAL_ADDUCTS, Adduct
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.data.features.features import Features, name_of, origin_of, recipe_of
from napari_msi.core.data.features.ion_names import with_mobility
from napari_msi.core.tables.molecule_lists import read_molecules

COLUMNS = ["mz", "formula", "adduct", "name", "ppm", "score", "q", "class", "isomers"]
# At m/z 800, formulas that differ by N2 for CO lie 14 ppm apart, and many lie closer.
_MOST_SCATTER_PPM, _LEAST_RESOLVING_POWER = 7, 7000
_MOST_ISOMERS = 10


def annotate(
    features: Features,
    database: str | os.PathLike[str] | pd.DataFrame | None = None,
    adducts: str | Sequence[str] | None = None,
    fdr: float = defaults.FDR,
    *,
    polarity: str | None = None,
    resolving_power: float | None = None,
    progress: ProgressCallback | None = None,
) -> Annotation:
    """Match the features to a list of molecules, by their masses and their isotopes.

    The names stay with the features, so tables, figures and reports show them from then on.

    Parameters
    ----------
    features
        From `extract_features`, of a section or a study.
    database
        A table of formulas and names, or its file. By default, our own list of lipids,
        metabolites and matrix ions.
    adducts
        As in "+Na" or "[M-H]-". By default +H, +Na and +K, or in negative mode -H and +Cl.
    fdr
        The share of wrong names to accept. A name whose probability is below a half is rejected.
    polarity
        "positive" or "negative", where the file does not say, or is wrong.
    resolving_power
        By default, it is judged from the data.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Annotation
        The accepted ions, and the runners-up.

    See Also
    --------
    recalibrate, align

    Examples
    --------
    >>> import pandas as pd
    >>> from napari_msi import core as msi
    >>> mz = [255.2330, 281.2486, 283.2643, 303.2330]
    >>> section = msi.from_table([[5, 4, 3, 2], [6, 3, 4, 1]], mz=mz, x=[0, 1], y=[0, 0])
    >>> found = msi.annotate(msi.extract_features(section), adducts="-H")
    >>> found.table["name"].tolist()
    ['FA 16:0', 'FA 18:1', 'FA 18:0', 'FA 20:4']
    """
    require_features(features, "annotate")
    if not (isinstance(fdr, numbers.Real) and 0 < fdr < 1):
        raise InputError(f"fdr is {fdr!r}. Give a share between 0 and 1, such as 0.1.")
    if resolving_power is not None:
        require_positive("resolving_power", resolving_power)
    if recipe_of(features).is_grid:
        raise InputError(
            f"The features of {name_of(features)} are points of an m/z grid, and no peaks. "
            "Extract them without an axis."
        )
    report, chosen = Progress(progress), _adducts(features, adducts, polarity)
    report(0, "Reading the molecules")
    molecules, unread = _molecules(database)
    mz, power = features.mz, resolving_power or _stated_resolving_power(features)
    sample = raw_sample(features)
    ions = matching.listed_ions(molecules, chosen, mz)
    recipe = recipe_of(features)
    found = matching.match(
        mz, sample, ions, chosen, power, report.part(0.1, 0.95), recipe.mobilities
    )
    if obstacle := _obstacle(mz, power, found):
        warn(f"{name_of(features)}: no ion was named. {obstacle}")
    candidates = _ranked(found.pairs[: 0 if obstacle else None], mz, molecules, fdr)
    table = candidates.loc[candidates["accepted"], COLUMNS].reset_index(drop=True)
    parent = np.where(found.isotopes.parent >= 0, mz[found.isotopes.parent], np.nan)
    is_isotope = np.isin(parent, table["mz"]) & ~np.isin(mz, table["mz"])
    isotopes = pd.DataFrame({"mz": mz[is_isotope], "isotope_of": parent[is_isotope]})
    is_file = isinstance(database, str | os.PathLike)
    made = record(
        "annotate",
        origin_of(features).files,
        database=str(Path(database).expanduser().absolute()) if is_file else None,
        adducts=[adduct.name for adduct in chosen],
        fdr=fdr,
        resolving_power=resolving_power,
    )
    made |= {"mass_scale": asdict(found.scale), "obstacle": obstacle, "unread": unread}
    made |= {"lacks_isotopes": found.share_missing > 0.5, "resolving_power": found.resolving_power}
    made |= {"n_formulas": molecules["formula"].nunique(), "is_own_list": database is None}
    table, candidates = (with_mobility(recipe, one) for one in (table, candidates))
    result = Annotation(table, candidates, isotopes, features, made)
    report(1, "Naming the ions")
    recipe.names.clear()
    recipe.names.update(named_recipe(result).names)
    return result


def _adducts(
    features: Features, adducts: str | Sequence[str] | None, polarity: str | None
) -> list[Adduct]:
    require_choice("polarity", polarity, (*USUAL_ADDUCTS, None))
    stated = set(origin_of(features).stated("Polarity").values())
    stated = {polarity} if polarity else stated - {"not given"}
    known = stated.pop() if len(stated) == 1 and "mixed" not in stated else None
    if adducts is None and known is None:
        cause = "has scans of both polarities" if stated else "does not say its polarity"
        raise InputError(
            f"{name_of(features)} {cause}, on which the adducts depend. Give the polarity as "
            "positive or negative, or choose the adducts."
        )
    texts = re.split(r"[,;\s]+", adducts.strip()) if isinstance(adducts, str) else adducts
    usual = USUAL_ADDUCTS.get(known or "", ())
    chosen = {one.name: one for one in map(Adduct.read, usual if texts is None else texts)}
    signs = {"positive" if one.charge > 0 else "negative" for one in chosen.values()}
    if not signs or len(signs | {known} - {None}) > 1:
        raise InputError(
            f"The adducts {listed(chosen) or '(none)'} do not all suit {name_of(features)}, whose "
            f"polarity is {known or 'not given'}. Choose those of its polarity, or correct that."
        )
    return list(chosen.values())


def _molecules(
    database: str | os.PathLike[str] | pd.DataFrame | None,
) -> tuple[pd.DataFrame, list[str]]:
    if database is None:
        return own_molecules(), []
    if not isinstance(database, str | os.PathLike | pd.DataFrame):
        raise InputError(f"database is a {type(database).__name__}. Give a file or a DataFrame.")
    is_table = isinstance(database, pd.DataFrame)
    molecules, unread = read_molecules(database if is_table else Path(database).expanduser())
    # Without classes, molecules of the same elements are the next best families.
    elements = molecules["formula"].str.replace(r"\d", "", regex=True)
    family = molecules["class"].where(molecules["class"] != "", elements)
    return molecules.assign(rarity=0, seen_in="+-", family=family), unread


def _stated_resolving_power(features: Features) -> float | None:
    """The resolving power measured on profile spectra. In a study, the lowest."""
    stated = (one.get("Resolving power") for one in origin_of(features).inputs.values())
    return min((float(text.split()[0].replace(",", "")) for text in stated if text), default=None)


def _obstacle(mz: np.ndarray, power: float | None, found: matching.Matches) -> str:
    """Why no name can be trusted, if that is so."""
    message = "The mass accuracy cannot tell formulas apart: {}. Use data of higher resolution."
    for step in (1, 0.5, 0.1, 0.05, 0.02, 0.01, 0.005):
        steps = (mz - mz[0]) / step
        if len(mz) > 5 and (np.abs(steps - np.rint(steps)) < 2e-4 / step).mean() > 0.8:
            return message.format(f"the m/z values come in steps of {step:g}")
    if power is not None and power < _LEAST_RESOLVING_POWER:
        return message.format(f"the resolving power is {power:,.0f}")
    if not found.scale.beats_chance:
        return (
            "The list matches these features no better than chance. Check the polarity and the "
            f"list. The mass accuracy may be too low, or the scale over {MOST_SHIFT_PPM} ppm off."
        )
    if found.scale.scatter > _MOST_SCATTER_PPM:
        return message.format(f"the matches scatter by {found.scale.scatter:.0f} ppm")
    return ""


def _ranked(
    pairs: pd.DataFrame, mz: np.ndarray, molecules: pd.DataFrame, fdr: float
) -> pd.DataFrame:
    """Isomers are one match, under the name of the likeliest. Each feature has one winner."""
    keys = ["feature", "formula", "adduct"]
    pairs = pairs.sort_values("score", ascending=False, kind="stable")
    pairs = pairs.assign(score=pairs.groupby(keys)["score"].transform("sum")).drop_duplicates(keys)
    # A molecule keeps one name and class, whatever its adduct.
    best = pairs.drop_duplicates("formula").set_index("formula")
    pairs = pairs.assign(**{key: pairs["formula"].map(best[key]) for key in ("name", "class")})
    pairs = pairs.sort_values(["feature", "score"], ascending=[True, False]).reset_index(drop=True)
    rank, q = pairs.groupby("feature").cumcount() + 1, np.full(len(pairs), np.nan)
    q[rank == 1] = q_values(pairs["score"][rank == 1].to_numpy())
    names = (
        molecules[molecules["formula"].isin(pairs["formula"])].groupby("formula")["name"].unique()
    )

    def isomers(formula: str, name: str) -> str:
        others = [other for other in names[formula] if other != name]
        if len(others) > _MOST_ISOMERS:
            others[_MOST_ISOMERS:] = [f"{len(others) - _MOST_ISOMERS} more"]
        return " | ".join(others)

    table = pairs.astype({"score": float}).assign(mz=mz[pairs["feature"]], q=q)
    table["isomers"] = pd.Series(map(isomers, pairs["formula"], pairs["name"]), dtype=str)
    return table[COLUMNS].assign(rank=rank, accepted=(q <= fdr) & (pairs["score"] > 0.5))
