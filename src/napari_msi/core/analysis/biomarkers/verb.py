"""`find_biomarkers`: which spectral patterns change with a design's covariates.

The four steps of Rousseau, Govaerts and Verleysen, "Combination of independent component analysis
and statistical modeling for the identification of metabonomic biomarkers".
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd
from scipy import stats

from napari_msi.core.analysis.biomarkers.design import (
    Design,
    Term,
    Terms,
    build_design,
    fold_changes,
    match_rows,
    parse_terms,
    rank,
    region_terms,
    term_name,
    with_batch,
    with_nesting,
)
from napari_msi.core.analysis.biomarkers.nesting import overlooked
from napari_msi.core.analysis.biomarkers.spectra import comparable
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, listed, require_count, warn, warnings_kept
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance, record
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.data.features.aggregation import aggregation_of, with_plain_names
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    name_of,
    origin_of,
    recipe_of,
)
from napari_msi.core.data.features.gains import uncorrected
from napari_msi.core.data.features.ion_names import names_at, with_mobility
from napari_msi.core.data.pixels.labels import Name
from napari_msi.core.methods.metica.spectra import independent_spectra
from napari_msi.core.methods.mixed import MixedFit, fit_mixed
from napari_msi.core.methods.rows import map_rows


def find_biomarkers(
    spectra: pd.DataFrame,
    design: pd.DataFrame,
    fixed: Terms = (),
    random: Terms = (),
    *,
    batch: Hashable | None = None,
    n_components: int = defaults.N_SOURCES,
    alpha: float = defaults.ALPHA,
    median_ratio: bool | None = None,
    random_state: int | None = defaults.SEED,
    progress: ProgressCallback | None = None,
) -> Biomarkers:
    """Split spectra into independent sources, and test each source's weights against a design.

    Parameters
    ----------
    spectra
        Samples × signals. Samples are sections, subjects or their regions, never pixels.
    design
        Samples × covariates. Rows are matched by index, not by order.
    fixed
        Covariates to test. Numeric columns are slopes, and all others are groups. An interaction
        is `("dose", "sex")` or `"dose:sex"`, and brings its main effects along.
    random
        Covariates whose groups each get a random intercept, such as the subject. Without fixed
        effects, these are tested. A warning names any column that seems to be missing here.
    batch
        A covariate, such as the day, whose groups are allowed for but not tested.
    n_components
        The number of sources to test.
    alpha
        The chance of any false source for a term, and the false discovery rate among signals.
    median_ratio
        As in `compare_groups`, for spectra from `Features.mean_spectra`. Any other table is tested
        as it is, unless this is True.
    random_state
        The same seed gives the same result. None draws a seed.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Biomarkers
        The tests of each source and of each signal.

    See Also
    --------
    Features.mean_spectra

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> study = msi.open_study(made.design_path)
    >>> features = msi.extract_features(msi.align(study))
    >>> found = msi.find_biomarkers(features.mean_spectra(), study.design, "group")
    >>> bool(found.table["significant"].any())
    True
    """
    require_count("n_components", n_components)
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha!r}. Give a probability between 0 and 1.")
    made = aggregation_of(spectra := pd.DataFrame(spectra))
    features: Features | None = None if made is None else made.features
    if made is not None and (corrected := origin_of(made.features).batches) is not None:
        batch = corrected["column"] if batch is None else batch
    report = Progress(progress)
    with warnings_kept() as concerns:
        rows = match_rows(with_plain_names(spectra).index, pd.DataFrame(design))
        spectra, by_ratio = comparable(
            spectra, rows, parse_terms(fixed, rows, with_parts=True), median_ratio
        )
    fixed_terms = parse_terms(fixed, rows, with_parts=True)
    random_terms = with_nesting(rows, fixed_terms, parse_terms(random, rows, with_parts=False))
    rows, batches = with_batch(rows, fixed_terms, random_terms, batch)
    asked, fixed_terms = fixed_terms or random_terms, fixed_terms + batches
    model = build_design(rows, fixed_terms, random_terms)
    is_segmented = made is not None and any(labels.is_segmented for labels in made.by)
    untested = region_terms(rows, asked) if is_segmented else []
    if len(untested) == len(asked):
        raise InputError(f"{_why_untested(untested)} Name another covariate to test.")

    hidden = [*untested, *map(term_name, batches)]
    values, seed = spectra.to_numpy(), as_seed(random_state)
    weights, sources, offsets = values, np.ones((1, 1)), np.zeros(1)  # one signal is its own source
    if values.shape[1] > 1:
        weights, sources = independent_spectra(values, n_components, seed, report.part(0, 0.3))
        offsets = _shares_of_means(values, weights)
    numbers = pd.RangeIndex(1, len(sources) + 1, name="source")
    fit, table = _test(weights, model, numbers, hidden)
    tested: list[Term] = [t for t in asked if len(t) == 1 and term_name(t) not in untested]
    warnings = overlooked(rows, fixed_terms, random_terms, tested, model, weights)
    for warning in warnings.values():
        warn(warning)
    table["p_adjusted"] = np.minimum(table["p"] * len(sources), 1)
    table["significant"] = table["p_adjusted"] < alpha
    names = spectra.columns.rename("signal")
    signals = _test(values, model, names, hidden, report.part(0.3, 1))[1]
    signals["q"] = signals.groupby("term")["p"].transform(stats.false_discovery_control)
    signals["significant"] = signals["q"] < alpha
    signals["fold_change"] = fold_changes(signals, values, rows, model)
    if features is not None and signals["signal"].dtype.kind == "f":
        signals = with_mobility(recipe_of(features), signals)
    if features is not None and recipe_of(features).names:
        named = dict(
            zip(features.mz.tolist(), names_at(recipe_of(features), features.mz), strict=True)
        )
        place = list(signals).index("signal") + 1
        signals.insert(place, "name", [named.get(mz, "") for mz in signals["signal"]])
    report(1, "Testing")
    return Biomarkers(
        table=table,
        signals=signals,
        sources=pd.DataFrame(sources, numbers, spectra.columns),
        weights=pd.DataFrame(weights, spectra.index, numbers),
        variance_components=pd.DataFrame(fit.variances, numbers, [*model.random, "residual"]),
        provenance=record(
            "find_biomarkers",
            {} if features is None else origin_of(features).files,
            fixed=list(model.columns)[: len(fixed_terms) - len(batches)],
            random=list(model.random),
            n_components=len(sources),
            alpha=alpha,
            random_state=seed,
            **({"batch": batch} if batches else {}),
            **({"median_ratio": by_ratio} if by_ratio or median_ratio is not None else {}),
        )
        | ({"untested": untested} if untested else {})
        | ({"nested": list(warnings)} if warnings else {})
        | ({"doubts": doubts} if (doubts := [*concerns, *warnings.values()]) else {}),
        _effects={
            name: pd.DataFrame(
                code.to_numpy() @ fit.coefficients[:, model.columns[name]].T, code.index, numbers
            )
            for name, code in model.coding.items()
            if name not in hidden
        },
        _offsets=offsets,
        _samples=(spectra, rows[list(dict.fromkeys(chain(*fixed_terms, *random_terms)))]),
    )


@dataclass(frozen=True)
class ModelTerms:
    """The names of a model's terms. The provenance shows and stores the same."""

    fixed: Sequence[str]
    random: Sequence[str]
    batch: Hashable | None
    untested: Sequence[str]  # they compare regions that were found in the same spectra
    nested: Sequence[str]  # random terms that the model seems to lack

    @classmethod
    def of(cls, made: Provenance) -> ModelTerms:
        given, left_out = made["parameters"], (made.get(key, ()) for key in ("untested", "nested"))
        return cls(given["fixed"], given["random"], given.get("batch"), *left_out)


@dataclass(frozen=True, eq=False, repr=False)
class Biomarkers:
    """Tests of spectra against a design. Made by `find_biomarkers`.

    Attributes
    ----------
    table
        A row per source and term: source, term, estimate, f, df_num, df_den, p, p_adjusted
        (Bonferroni, over the sources) and significant. The estimate is a numeric term's slope, or
        the second of two groups minus the first, in alphabetical or a categorical's order.
        `summary` names them. Regions that `segment` found are in the model, but have no rows.
    signals
        The same model for each signal, with q (Benjamini and Hochberg) in place of p_adjusted.
    sources, weights
        Sources × signals and samples × sources. Their product approximates the centred spectra.
    variance_components
        Sources × random effects, and the residual.
    features
        The features behind the spectra, where they are known, as after `load`.
    provenance
        The parameters, the package's version and the source files.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", n_sections=1, shape=(8, 10), n_ions=40)
    >>> study = msi.open_study(made.design_path)
    >>> features = msi.extract_features(msi.align(study))
    >>> found = msi.find_biomarkers(features.mean_spectra(), study.design, "group")
    >>> found.contrast("group", "control", "treated").name
    'group: control to treated'
    """

    table: pd.DataFrame
    signals: pd.DataFrame
    sources: pd.DataFrame
    weights: pd.DataFrame
    variance_components: pd.DataFrame
    provenance: Provenance
    _effects: dict[str, pd.DataFrame]  # levels × sources, or one row of slopes
    features: Features | None = None
    _offsets: np.ndarray | None = None  # what centring the spectra took from each source
    _samples: tuple[pd.DataFrame, pd.DataFrame] | None = None  # their spectra and covariates
    _terms: ModelTerms = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_terms", ModelTerms.of(self.provenance))

    def __repr__(self) -> str:
        return f"<Biomarkers: {self.summary()}>"

    def summary(self) -> str:
        """How many sources and signals each term changes.

        Returns
        -------
        str
            One line of plain words.
        """
        sources, signals = (
            t.groupby("term", sort=False)["significant"].sum() for t in (self.table, self.signals)
        )
        noun = "ions" if self.sources.columns.name == "mz" else "signals"
        sentences = [
            f"{term}: {sources[term]} of {len(self.sources)} sources and {signals[term]} of "
            f"{self.sources.shape[1]:,} {noun} are significant."
            for term in sources.index
        ]
        pairs = {name: own.index for name, own in self._effects.items() if len(own) == 2}
        for name, (first, second) in pairs.items():
            subject = f"For {name}, a" if len(sources) > 1 else "A"
            sentences.append(f"{subject} positive value means more in {second} than in {first}.")
        if (batch := self._terms.batch) is not None:
            sentences.append(f"The model allows for {batch}.")
        if untested := self._terms.untested:
            sentences.append(_why_untested(untested))
        if nested := self._terms.nested:
            sentences.append(
                f"These tests may find far too much: the random effects lack {listed(nested)}."
            )
        return " ".join(sentences)

    def contrast(self, covariate: str, start: Name, end: Name) -> pd.Series:
        """The change in each signal from one value of a covariate to another.

        It is built from the sources that are significant for that covariate, with all other
        covariates at their average. With no such source it is zero.

        Parameters
        ----------
        covariate
            A fixed effect.
        start
            One of its groups, or a number.
        end
            Another.

        Returns
        -------
        pandas.Series
            The change, by signal.
        """
        name = str(covariate)
        if name in self._terms.untested:
            raise InputError(f"{_why_untested([name])} Use the regions' markers instead.")
        if name not in self._effects:
            raise InputError(f"{name!r} is no fixed effect. Those are: {listed(self._effects)}.")
        effects = self._effects[name]
        if len(effects) > 1:
            change = self._level(name, end) - self._level(name, start)
        else:
            try:
                change = effects.to_numpy()[0] * (float(end) - float(start))
            except (TypeError, ValueError):
                raise InputError(f"{name!r} is numeric. Give two numbers to compare.") from None
        is_selected = self.table.loc[self.table["term"] == name, "significant"].to_numpy()
        sources = self.sources.to_numpy()
        if self._offsets is not None:
            sources = sources + self._offsets[:, None]
        elif is_selected.any():
            warn(
                "This stored result lacks the spectra's means, so its contrasts are centred on "
                "zero, and unchanged signals may seem to change. Run find_biomarkers again."
            )
        values = (change * is_selected) @ sources
        return pd.Series(values, self.sources.columns, name=f"{name}: {start} to {end}")

    def images(self, features: Features, section: str | None = None) -> np.ndarray:
        """Each source's weight in every pixel.

        Parameters
        ----------
        features
            Those whose mean spectra were tested.
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            Sources × the section's shape.
        """
        if not np.array_equal(features.mz, self.sources.columns):
            raise InputError(
                f"The features of {name_of(features)} have other m/z values than the tested "
                "spectra. Give the features whose mean spectra were tested."
            )
        return np.moveaxis(layout_of(features).image(pixel_weights(self, features), section), -1, 0)

    def _level(self, covariate: str, value: Name) -> np.ndarray:
        effects = self._effects[covariate]
        for level, row in zip(effects.index, effects.to_numpy(), strict=True):
            if level == value or str(level) == str(value):
                return row
        raise InputError(f"{covariate!r} has no value {value!r}. It has {listed(effects.index)}.")


def terms_of(found: Biomarkers) -> ModelTerms:
    return found._terms


def samples_of(found: Biomarkers) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The tested spectra and their covariates. Earlier results files have only the features."""
    if found._samples is None and (features := found.features) and features.design is not None:
        return uncorrected(features).mean_spectra(), features.design
    return found._samples


def pixel_weights(found: Biomarkers, features: Features) -> np.ndarray:
    projector = np.linalg.pinv(found.sources.to_numpy()).astype(np.float32)
    return map_rows(lambda rows: rows @ projector, features.intensities)


def usual_contrasts(found: Biomarkers) -> list[pd.Series]:
    """Each level against the first, and one unit of each numeric covariate."""
    levels = {name: own.index if len(own) > 1 else [0, 1] for name, own in found._effects.items()}
    return [found.contrast(name, own[0], end) for name, own in levels.items() for end in own[1:]]


def _why_untested(terms: Sequence[str]) -> str:
    return (
        f"There is no test of {listed(terms)}: the regions were made from these same spectra, so "
        "they would differ even in noise."
    )


def _shares_of_means(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How much a spectrum's mean rises with each source's weight."""
    means = spectra.mean(axis=1)
    return np.linalg.lstsq(weights - weights.mean(axis=0), means - means.mean(), rcond=1e-9)[0]


def _test(
    responses: np.ndarray,
    model: Design,
    names: pd.Index,
    untested: list[str],
    progress: Progress = SILENT,
) -> tuple[MixedFit, pd.DataFrame]:
    """The model's fit, and a row per response and term."""
    groups = list(model.random.values())
    fit = fit_mixed(responses, model.fixed, groups, list(model.columns.values()), progress)
    tests = [(term, fit, place, len(c)) for place, (term, c) in enumerate(model.columns.items())]
    for term, members in model.random.items() if not model.columns else ():
        # A variance is tested as in an analysis of variance: do the groups' means differ?
        means = np.hstack([model.fixed, members[:, 1:]])
        others = [g for g in groups if rank(means, g) > means.shape[1]]
        own = fit_mixed(
            responses, means, others, [np.arange(1, means.shape[1])], progress.part(1, 1)
        )
        tests.append((term, own, 0, means.shape[1] - 1))
    tables = []
    for term, tested, place, n_columns in tests:
        if term in untested:
            continue
        code, estimate = model.coding.get(term), np.full(len(names), np.nan)
        if code is not None and len(code) <= 2:  # a slope, or the second group minus the first
            step = code.iat[0, 0] if len(code) == 1 else code.iat[1, 0] - code.iat[0, 0]
            estimate = step * fit.coefficients[:, model.columns[term][0]]
        columns = {
            names.name: names,
            "term": term,
            "estimate": estimate,
            "f": tested.f[:, place],
            "df_num": n_columns,
            "df_den": tested.freedom[:, place],
            "p": tested.p[:, place],
        }
        tables.append(pd.DataFrame(columns))
    return fit, pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
