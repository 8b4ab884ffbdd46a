"""`Comparison`: what `compare_groups` returns."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from napari_msi.core.base import defaults
from napari_msi.core.base.errors import require_count
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import Features, origin_of, recipe_of
from napari_msi.core.data.features.ion_names import with_names
from napari_msi.core.data.pixels.labels import PixelLabels

EVERYWHERE = "all"  # the region of a comparison that has none
_MOST_LISTED = 6  # contrasts in the summary


@dataclass(frozen=True)
class Model:
    """How the groups were compared."""

    subjects: str  # their column
    covariates: list[str]
    slopes: list[str]  # the covariates that are numbers
    is_moderated: bool
    is_paired: bool
    by_median_ratio: bool
    is_segmented: bool  # the groups were found in the same spectra
    has_script: bool
    unit: str  # of amounts, and empty for intensities


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Tests of each ion between groups of subjects. Made by `compare_groups`.

    Attributes
    ----------
    table
        A row per region, contrast and ion: mz, within, contrast, log2_fold_change, its 95 %
        interval (low, high), p, q and note. "treated vs control" is positive where treated has
        more. q is the false discovery rate over the whole table. The note says why there is no p,
        or that a group lacks the ion; its fold change is then a bound.
    subjects
        A row per region, group and subject: within, group, subject, and its sections and pixels.
    means
        The same rows, with the mean intensity that was compared for each m/z.
    provenance
        The parameters, the package's version, the source files and the warnings (`doubts`).

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_study("study", shape=(8, 10), n_ions=40)
    >>> features = msi.extract_features(msi.align(msi.open_study(made.design_path)))
    >>> msi.compare_groups(features, "group", subjects="subject").sizes["subjects"].tolist()
    [4, 4]
    """

    features: Features
    table: pd.DataFrame
    subjects: pd.DataFrame
    means: pd.DataFrame
    provenance: Provenance
    _model: Model
    _labels: dict[str, PixelLabels]  # the groups, and whatever else no column names

    def __repr__(self) -> str:
        return f"<Comparison: {self.summary()}>"

    @property
    def sizes(self) -> pd.DataFrame:
        """A row per region and group: within, group, and its subjects, sections and pixels."""
        counts = {"subjects": ("subject", "size"), "sections": ("sections", "sum")}
        each = self.subjects.groupby(["within", "group"], sort=False)
        return each.agg(**counts, pixels=("pixels", "sum")).reset_index()

    def top_ions(self, top: int | None = 10) -> pd.DataFrame:
        """The ions with the strongest evidence, or with no p the largest changes.

        Parameters
        ----------
        top
            How many to give for each region and contrast; None gives all.

        Returns
        -------
        pandas.DataFrame
            Rows of `table`, with the ions' names if they have any.
        """
        keys, table = ["within", "contrast"], self.table
        order = {"part": table.groupby(keys, sort=False).ngroup(), "p": table["p"]}
        order["size"] = -table["log2_fold_change"].abs()
        table = table.loc[pd.DataFrame(order).sort_values(list(order)).index]
        if top is not None:
            require_count("top", top)
            table = table.groupby(keys, sort=False).head(top)
        return with_names(recipe_of(self.features), table.reset_index(drop=True))

    def summary(self) -> str:
        """The groups' sizes, how many ions differ, and what the tests allow for.

        Returns
        -------
        str
            A few sentences of plain words.
        """
        model, table = self._model, self.table
        counts = self.subjects.groupby("group", sort=False)["subject"].nunique()
        parts = [f"Subjects: {'; '.join(f'{count} in {name}' for name, count in counts.items())}."]
        each = table.groupby(["within", "contrast"], sort=False)
        if each.ngroups > _MOST_LISTED:
            n_ions = table.loc[table["q"] < defaults.ALPHA, "mz"].nunique()
            parts.append(
                f"{n_ions:,} of {self.means.shape[1]:,} ions differ at q < {defaults.ALPHA:g} in "
                f"at least one of {each.ngroups} comparisons."
            )
        else:
            parts += [f"{title_of(*key)}: {_outcome(own)}." for key, own in each]
        parts.append("A positive value means more in the group that is named first.")
        if table["note"].str.contains("no p").any():
            parts.append(
                "Where a group has one subject, or the model leaves no replicate, there is only a "
                "fold change: pixels are no replicates, so nothing shows how subjects vary."
            )
        if model.is_paired:
            parts.append("Subjects that are in several groups were compared with themselves.")
        if model.covariates:
            named = (f"{n} (a slope)" if n in model.slopes else n for n in model.covariates)
            parts.append(f"The model allows for {', '.join(named)}.")
        if model.is_segmented:
            parts.append("The groups were found in these same spectra, so p and q are too small.")
        if origin_of(self.features).batches is not None:
            parts.append("The batch correction was undone.")
        return " ".join([*parts, f"The intensities were {normalisation_of(self)}."])


def _outcome(own: pd.DataFrame) -> str:
    if own["p"].isna().all():
        return "there is no p"
    changes = own.loc[own["q"] < defaults.ALPHA, "log2_fold_change"]
    return (
        f"of {len(own):,} ions, {(changes > 0).sum():,} are higher and {(changes < 0).sum():,} "
        f"lower at q < {defaults.ALPHA:g}"
    )


def title_of(within: object, contrast: object) -> str:
    return str(contrast) if within == EVERYWHERE else f"{contrast}, in {within}"


def normalisation_of(found: Comparison) -> str:
    norm = recipe_of(found.features).options.normalize
    if found._model.unit:
        return f"converted to amounts in {found._model.unit}"
    if found._model.by_median_ratio:
        return "normalised by each sample's median ratio to the others"
    if isinstance(norm, str):
        return f"normalised by each pixel's {norm if norm == 'median' else norm.upper()}"
    return "not normalised" if norm is None else f"divided by the standard at m/z {norm:.10g}"


def model_of(found: Comparison) -> Model:
    return found._model


def labels_in(found: Comparison) -> dict[str, PixelLabels]:
    return found._labels
