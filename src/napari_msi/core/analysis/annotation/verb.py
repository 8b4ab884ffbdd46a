"""`annotate`: putative names for the features, with a false discovery rate."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from napari_msi.core.analysis.annotation import alternatives, matching
from napari_msi.core.analysis.annotation.calibration import MOST_SHIFT_PPM
from napari_msi.core.analysis.annotation.ranking import COLUMNS, ranked
from napari_msi.core.analysis.annotation.result import Annotation, named_recipe, raw_sample
from napari_msi.core.analysis.transforms import require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed, require_choice, require_positive, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.chemistry.adducts import USUAL_ADDUCTS, Adduct, split_adducts
from napari_msi.core.chemistry.molecules import own_molecules
from napari_msi.core.data.features.features import Features, name_of, origin_of, recipe_of
from napari_msi.core.data.features.ion_names import with_mobility
from napari_msi.core.tables.molecule_lists import read_molecules

# At m/z 800, formulas that differ by N2 for CO lie 14 ppm apart, and many lie closer.
_MOST_SCATTER_PPM, _LEAST_RESOLVING_POWER = 7, 7000
_NO_DIGITS = dict.fromkeys(map(ord, "0123456789"))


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
        A table of formulas and names, or its file, which may also be SDF or HMDB's XML, and packed.
        By default, our own list of lipids, metabolites and matrix ions.
    adducts
        As in "+Na", "[2M+H]+", "[M+FA-H]-" or "[M+C20H14N]+". By default +H, +Na and +K, or in
        negative mode -H and +Cl.
    fdr
        The share of wrong names to accept. A name whose probability is below a half is rejected.
        The rate is checked against decoys, and the larger counts.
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
    molecules, unread = _molecules(database, report.part(0, 0.3))
    report(0.3, "Matching masses")
    recipe, power = recipe_of(features), resolving_power or _stated_resolving_power(features)
    mz, least = features.mz, matching.least_resolving_power(features.mz, recipe.mobilities)
    measured = matching.Measured(mz, raw_sample(features), power or least, recipe.mobilities)
    found, advice = matching.Matches(measured, matching.listed_ions(molecules, chosen, mz)), []
    report(0.45, "Trying the other polarity")
    if other := alternatives.other_polarity(found, molecules, chosen[0].polarity):
        better = (
            f"The ions fit {other[0][0].polarity} polarity far better than {chosen[0].polarity}"
        )
        advice.append(f"{better}, so these names may all be wrong. Check the polarity.")
        if adducts is None and polarity is None:
            (chosen, found), polarity = other, other[0][0].polarity
            advice = [
                f"{better}, which the file states, so they were named as {polarity} ions. To "
                "insist, give the polarity."
            ]
    elif omitted := alternatives.omitted_adducts(found, molecules, chosen):
        gains = " and ".join(f"{name} would explain {n} more ions" for name, n in omitted.items())
        advice.append(f"The adduct {gains}. Those may get wrong names until you add the adduct.")
    if obstacle := _obstacle(mz, power, found):
        warn(f"{name_of(features)}: no ion was named. {obstacle}")
    for words in advice:
        warn(f"{name_of(features)}: {words}")
    report(0.75, "Trying decoys")
    pairs = found.pairs.assign(among_decoys=found.among_decoys())[: 0 if obstacle else None]
    synonyms = molecules.loc[molecules["formula"].isin(pairs["formula"]), ["formula", "name", "id"]]
    candidates = ranked(pairs, mz, synonyms, fdr)
    table = candidates.loc[candidates["accepted"], COLUMNS].reset_index(drop=True)
    isotopes = found.isotopes_of(table)
    synonyms = synonyms[synonyms["formula"].isin(table["formula"])].drop_duplicates(
        ignore_index=True
    )
    is_file = isinstance(database, str | os.PathLike)
    made = record(
        "annotate",
        origin_of(features).files,
        database=str(Path(database).expanduser().absolute()) if is_file else None,
        adducts=[adduct.name for adduct in chosen],
        fdr=fdr,
        polarity=polarity,
        resolving_power=resolving_power,
    )
    made |= {
        "mass_scale": asdict(found.scale),
        "obstacle": obstacle,
        "unread": unread,
        "doubts": advice,
    }
    made |= {"lacks_isotopes": found.share_missing > 0.5, "resolving_power": measured.power}
    made |= {"n_formulas": molecules["mass"].nunique(), "is_own_list": database is None}
    table, candidates = (with_mobility(recipe, one) for one in (table, candidates))
    result = Annotation(table, candidates, isotopes, features, made, synonyms)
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
    texts = split_adducts(adducts) if isinstance(adducts, str) else adducts
    usual = USUAL_ADDUCTS.get(known or "", ())
    chosen = {one.name: one for one in map(Adduct.read, usual if texts is None else texts)}
    signs = {one.polarity for one in chosen.values()}
    if not signs or len(signs | {known} - {None}) > 1:
        raise InputError(
            f"The adducts {listed(chosen) or '(none)'} do not all suit {name_of(features)}, whose "
            f"polarity is {known or 'not given'}. Choose those of its polarity, or correct that."
        )
    return list(chosen.values())


def _molecules(
    database: str | os.PathLike[str] | pd.DataFrame | None, progress: Progress
) -> tuple[pd.DataFrame, list[str]]:
    if database is None:
        return own_molecules(), []
    if not isinstance(database, str | os.PathLike | pd.DataFrame):
        raise InputError(f"database is a {type(database).__name__}. Give a file or a DataFrame.")
    is_table = isinstance(database, pd.DataFrame)
    molecules, unread = read_molecules(
        database if is_table else Path(database).expanduser(), progress
    )
    # Without classes, molecules of the same elements are the next best families.
    family, lacks = molecules["class"].copy(), molecules["class"] == ""
    codes, formulas = pd.factorize(molecules["formula"][lacks])
    family[lacks] = np.array([one.translate(_NO_DIGITS) for one in formulas], object)[codes]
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
