"""A table of pixels × ions that knows its pixels and its m/z axis."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_msi.core.base.chunks import budget_sample, row_chunks
from napari_msi.core.base.errors import InputError, require_choice, require_count
from napari_msi.core.base.parallel import run_chunks
from napari_msi.core.base.progress import SILENT, Progress, ProgressCallback
from napari_msi.core.base.provenance import Options, Provenance, step
from napari_msi.core.base.scratch import large_array, store
from napari_msi.core.data.features.aggregation import STATISTICS, Aggregation
from napari_msi.core.data.features.ion_names import ion_labels, named_charges, with_names
from napari_msi.core.data.features.origin import Origin
from napari_msi.core.data.features.partition import Partition
from napari_msi.core.data.features.raw import RawRows, norm_keeping_scales
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.features.similarity import correlations, per_pixel
from napari_msi.core.data.pixels.labels import (
    LabelledResult,
    Labels,
    PixelLabels,
    Target,
    Use,
    numbered_labels,
    pixel_labels,
    sections_as_labels,
    selected,
)
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.spectra.isotopes import charges, find_isotopes
from napari_msi.core.spectra.mobility import ccs
from napari_msi.core.spectra.peaks import nearest

_ISOTOPE_SAMPLE_VALUES = 10_000_000


class Features:
    """A table of pixels × m/z values. Made by `extract_features`.

    Attributes
    ----------
    intensities
        Linear, float32, with rows in the file's order, and memory-mapped when large.
    provenance
        The parameters, package version and source files, and the ordered `steps` that led here.
    design, drift
        Those of the study, if the features come from one.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> features.image(features.mz[0]).shape
    (12, 16)
    """

    def __init__(
        self,
        intensities: np.ndarray,
        layout: Pixels,
        recipe: Recipe,
        provenance: Provenance,
        design: pd.DataFrame | None = None,
        drift: pd.DataFrame | None = None,
        scales: np.ndarray | None = None,
    ) -> None:
        self._partitions: list[
            Any
        ] = []  # a `Partition` for each section, if a cluster extracted them
        self._scales = scales  # what normalising multiplied each pixel by
        self.intensities, self.provenance = intensities, provenance
        self.design, self.drift = design, drift
        self._layout, self._recipe, self._origin = layout, recipe, Origin.of(provenance)

    def __len__(self) -> int:
        return len(self.intensities)

    def __repr__(self) -> str:
        return f"<Features of {name_of(self)}: {len(self):,} pixels × {len(self.mz):,} m/z>"

    @property
    def mz(self) -> np.ndarray:
        """The features' m/z values, ascending."""
        return self._recipe.mz

    @cached_property
    def pixels(self) -> pd.DataFrame:
        """A row per pixel: section, x, y and z, and any other columns of a peak table."""
        return self._layout.table()

    @property
    def ions(self) -> pd.DataFrame:
        """A row per feature: mz, its window (low, high), isotope_of, structure and off_tissue.

        `isotope_of` is the m/z of the peak whose isotope this probably is, else NaN.
        `structure` is the correlation between neighbouring pixels, which is near 0 for noise.
        `off_tissue` is the mean off the tissue over the sum of that and the mean on it, so it is
        above 0.5 for a matrix ion. It is NaN where no background is known. After `annotate`,
        there is a column `name` too.

        With ion mobility, `mobility` is 1/K0 in V·s/cm², between `mobility_low` and
        `mobility_high`. Where isotopes or a name give the `charge`, `ccs` is the collision cross
        section in Å², if the gas was `ccs_gas`.
        """
        ions = with_names(self._recipe, self._ions)
        if self._recipe.mobility is None:
            return ions
        mobility, low, high = self._recipe.mobility.T
        parent = np.where(np.isnan(self._isotope_of), -1, nearest(self.mz, self._isotope_of))
        named = named_charges(self._recipe)
        charge = np.where(np.isnan(named), charges(self.mz, parent), named)
        ions = ions.assign(mobility_low=low, mobility_high=high, charge=charge)
        return ions.assign(ccs=ccs.cross_section(self.mz, mobility, charge), ccs_gas=ccs.GAS)

    @cached_property
    def _ions(self) -> pd.DataFrame:
        from napari_msi.core.data.features.informative_ions import off_tissue

        layout, recipe = self._layout, self._recipe
        sections = {name: raw_rows(self, rows) for name, rows in layout.rows.items()}
        return pd.DataFrame(
            {"mz": self.mz, "low": recipe.low, "high": recipe.high}
            | {"isotope_of": self._isotope_of, "structure": structure_of(self)}
            | {
                "off_tissue": off_tissue(
                    sections, partial(tissue_in, self), self._origin, is_grid=recipe.is_grid
                )
            }
        )

    @cached_property
    def _tissues(self) -> dict[str, np.ndarray]:
        return {}

    @cached_property
    def _isotope_of(self) -> np.ndarray:
        recipe, parent = self._recipe, np.full(len(self.mz), -1)
        if not recipe.is_grid:
            rows = budget_sample(self.intensities.shape, _ISOTOPE_SAMPLE_VALUES, 500)
            reach = (recipe.high - recipe.low) / 2
            parent = find_isotopes(self.mz, reach, self.intensities[rows], recipe.mobilities)
        return np.where(parent >= 0, self.mz[parent], np.nan)

    def image(
        self, mz: float, section: str | None = None, *, mobility: float | None = None
    ) -> np.ndarray:
        """One feature's image.

        Parameters
        ----------
        mz
            Any m/z within its window. Of isomers, it is one's own value in `mz`.
        section
            The section's name, which may be left out where there is only one.
        mobility
            Any 1/K0 within its window, to choose between isomers.

        Returns
        -------
        numpy.ndarray
            NaN outside the analysed pixels.
        """
        column = self._columns(mz, mobility)[0]
        return self._layout.image(np.asarray(self.intensities[:, column]), section)

    def subset(
        self,
        pixels: Labels | None = None,
        ions: ArrayLike | None = None,
        *,
        progress: ProgressCallback | None = None,
    ) -> Features:
        """The features of some pixels and some ions. Their images keep the section's shape.

        Parameters
        ----------
        pixels
            Any pixel labels; the labelled pixels are kept. A section without any is left out.
        ions
            The m/z values to keep, each within its feature's window, or a boolean for each ion.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Features
            A copy. The intensities keep their normalisation.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> features = msi.extract_features(made.section)
        >>> features.subset(made.labels == 1, features.mz[:3]).intensities.shape
        (29, 3)
        """
        is_kept = None if pixels is None else selected(pixels, target_of(self))
        columns = None if ions is None else np.unique(self._columns(ions))
        part = subset_of(self, is_kept, columns, Progress(progress))
        given: Options = {}
        if is_kept is not None:
            given["pixels"] = {
                name: self._layout.image(is_kept, name) for name in self._layout.grids
            }
        if columns is not None:
            given["ions"] = part.mz.tolist()
        sentence = (
            f"The analysis was then limited to {len(part):,} pixels and {len(part.mz):,} ions."
        )
        if self._origin.steps is not None:
            set_origin(part, steps=[*self._origin.steps, step("subset", sentence, given)])
        return part

    def aggregate(self, by: Labels | list[Labels], how: str = "mean") -> pd.DataFrame:
        """A spectrum for each label.

        Parameters
        ----------
        by
            Any pixel labels, or a list of several. Pixels that lack a label are left out.
        how
            "mean", "sum", "median", "std", "min" or "max".

        Returns
        -------
        pandas.DataFrame
            A row for each label, or for each combination that occurs, and a column per m/z.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> msi.extract_features(made.section).aggregate(["section", made.labels]).shape
        (6, 20)
        """
        require_choice("how", how, STATISTICS)
        return self._aggregated(each_labels_of(self, by), how)

    def similar_ions(
        self, mz_or_image: float | Labels, *, progress: ProgressCallback | None = None
    ) -> pd.DataFrame:
        """Rank the ions by how much their images resemble an ion's, another image, or an area.

        Parameters
        ----------
        mz_or_image
            An m/z; an image such as a source's, or one for each section; a number for each pixel;
            or any other pixel labels, such as a drawn area.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        pandas.DataFrame
            Every other ion, the most alike first: mz, correlation (Pearson's) and isotope_of.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> features = msi.extract_features(made.section)
        >>> len(features.similar_ions(features.mz[0]))
        19
        """
        own = (
            self._columns(float(mz_or_image)) if isinstance(mz_or_image, Real) else np.zeros(0, int)
        )
        if len(own):
            values = np.asarray(self.intensities[:, own[0]], float)
        else:
            values = per_pixel(mz_or_image, target_of(self))
        alike = correlations(self.intensities, values, name_of(self), Progress(progress))
        table = pd.DataFrame({"mz": self.mz, "correlation": alike, "isotope_of": self._isotope_of})
        table = table.drop(index=own).sort_values("correlation", ascending=False, kind="stable")
        return with_names(self._recipe, table.reset_index(drop=True))

    def mean_spectra(self, regions: Labels | None = None) -> pd.DataFrame:
        """The mean spectrum of each section, or of each of its regions.

        Parameters
        ----------
        regions
            Any pixel labels. Regions and classes go by their numbers.

        Returns
        -------
        pandas.DataFrame
            A row per section, or per section and region, and a column per m/z.
        """
        by = [sections_as_labels(self._layout)]
        if isinstance(regions, LabelledResult):
            own = numbered_labels(regions, target_of(self))
            by.append(replace(own, names=list(own.numbers), title="region"))
        elif regions is not None:
            by.append(replace(labels_of(self, regions, "classes", "regions"), title="region"))
        return self._aggregated(by, "mean")

    def _aggregated(self, by: list[PixelLabels], how: str) -> pd.DataFrame:
        if not np.all([labels.codes >= 0 for labels in by], axis=0).any():
            raise InputError(f"No analysed pixel of {name_of(self)} is labelled. Check the labels.")
        return Aggregation(self, by, how).table(self.intensities, self.mz)

    def _columns(self, ions: ArrayLike, mobility: float | None = None) -> np.ndarray:
        given = np.atleast_1d(ions)
        if given.dtype == bool and given.shape == self.mz.shape:
            given = self.mz[given]
        if given.dtype.kind not in "iuf" or given.ndim > 1 or not given.size:
            raise InputError(f"The ions for {name_of(self)} are no m/z values. Give one or more.")
        if self._recipe.mobility is not None or mobility is not None:
            return np.array([self._isomer(mz, mobility) for mz in given.tolist()])
        columns = nearest(self.mz, given.astype(float))
        is_inside = (self._recipe.low[columns] <= given) & (given <= self._recipe.high[columns])
        if not is_inside.all():
            mz, near = given[is_inside.argmin()], self.mz[columns[is_inside.argmin()]]
            raise InputError(
                f"{name_of(self)} has no feature at m/z {mz}. The nearest is {near:.4f}."
            )
        return columns

    def _isomer(self, mz: float, mobility: float | None) -> int:
        if self._recipe.mobility is None:
            raise InputError(f"The features of {name_of(self)} have no ion mobility. Leave it out.")
        if len(found := self._recipe.columns_at(mz, mobility)) == 1:
            return int(found[0])
        near = self._recipe.columns_at(mz) if len(found) == 0 else found
        near = near if len(near) else nearest(self.mz, np.array([mz]))
        labels = " and ".join(ion_labels(self._recipe, self.mz[near]))
        if len(found):
            raise InputError(
                f"{name_of(self)} has several features at m/z {mz}: {labels}. Give one's exact "
                "value from features.mz, or its mobility."
            )
        place = f"m/z {mz}" if mobility is None else f"m/z {mz} and 1/K0 {mobility}"
        raise InputError(f"{name_of(self)} has no feature at {place}. Near it: {labels}.")


def _has_one_each(values: list[Labels], features: Features) -> bool:
    """Whether a list holds a label for each pixel, and not several sets of labels."""
    columns = {*features.pixels, *(() if features.design is None else features.design)}
    is_flat = all(map(pd.api.types.is_scalar, values))
    return is_flat and not set(values) <= columns and len(values) == len(features)


# What the other layers need of features. Being no methods, these stay out of the public interface.


def layout_of(features: Features) -> Pixels:
    return features._layout


def origin_of(features: Features) -> Origin:
    return features._origin


def set_origin(features: Features, **changes: Any) -> None:
    """For features that are still being made."""
    features._origin = replace(features._origin, **changes)
    features.provenance = features._origin.provenance()


def target_of(features: Features) -> Target:
    origin = features._origin
    left_out = origin.inputs.keys() - origin.files.keys()
    return Target(features._layout, origin.files, features.design, left_out)


def labels_of(
    features: Features, given: Labels, use: Use = "groups", what: str = "labels"
) -> PixelLabels:
    return pixel_labels(given, target_of(features), use, what)


def each_labels_of(features: Features, by: Labels | list[Labels]) -> list[PixelLabels]:
    """Of one set of labels, or of a list of them."""
    each = by if isinstance(by, list) and by and not _has_one_each(by, features) else [by]
    return [labels_of(features, one) for one in each]


def column_of(features: Features, mz: float, mobility: float | None = None) -> int:
    return int(features._columns(mz, mobility)[0])


def structure_of(features: Features) -> np.ndarray:
    """The column `structure` of `ions`, without the work for the others."""
    from napari_msi.core.data.features.informative_ions import spatial_structure

    return spatial_structure(raw_rows(features), features._layout)[0]


def recipe_of(features: Features) -> Recipe:
    return features._recipe


def isotope_parents(features: Features) -> np.ndarray:
    """The column `isotope_of` of `ions`, without the work for the others."""
    return features._isotope_of


def scales_of(features: Features) -> np.ndarray | None:
    return features._scales


def partitions_of(features: Features) -> list[Partition]:
    return features._partitions


def with_values(features: Features, table: np.ndarray, origin: Origin) -> Features:
    """The same pixels with other intensities, and an origin that says why."""
    rest = features.design, features.drift, features._scales
    return Features(table, features._layout, features._recipe, origin.provenance(), *rest)


def tissue_in(features: Features, section: str) -> np.ndarray:
    """Which of a section's pixels are tissue. It is worked out once."""
    from napari_msi.core.data.features.tissue import find_tissue

    if section not in features._tissues:
        raw = raw_rows(features, features._layout.rows[section])
        features._tissues[section] = find_tissue(raw, features._layout.grids[section])
    return features._tissues[section]


def raw_rows(features: Features, rows: slice = slice(None)) -> RawRows:
    return RawRows(features.intensities, features._scales, rows)


def same_features(features: Features, other: Features) -> bool:
    if features is other:
        return True
    if not np.array_equal(features.mz, other.mz) or not features.pixels.equals(other.pixels):
        return False
    chunks = row_chunks(*features.intensities.shape)
    return all(np.array_equal(features.intensities[c], other.intensities[c]) for c in chunks)


def pixels_in(features: Features, area: Labels) -> np.ndarray:
    return selected(area, target_of(features), "area")


def subset_of(
    features: Features,
    is_kept: np.ndarray | None,
    columns: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> Features:
    """Some rows and columns; None keeps all. A section that keeps no pixel is left out."""
    layout, recipe, origin = features._layout, features._recipe, features._origin
    design, scales, rows = features.design, features._scales, np.arange(len(features))
    if columns is not None:
        origin = _with_ions(features, columns)
        recipe = recipe.of_columns(columns)
    if is_kept is not None:
        own = {name: np.flatnonzero(is_kept[part]) for name, part in layout.rows.items()}
        grids = {
            name: grid.subset(own[name]) for name, grid in layout.grids.items() if len(own[name])
        }
        if not grids:
            raise InputError(f"The mask keeps no analysed pixel of {name_of(features)}. Widen it.")
        layout, rows = Pixels(grids), np.flatnonzero(is_kept)
        scales = None if scales is None else scales[rows]
        design = None if design is None else design.loc[list(grids)]
        if (batches := origin.batches) and "scales" in batches:
            batches = batches | {"scales": batches["scales"][rows]}
        files, parameters = (
            {n: origin.files[n] for n in grids},
            origin.parameters | {"mask": "given"},
        )
        origin = replace(origin, files=files, parameters=parameters, narrowed=True, batches=batches)
    table = large_array((len(rows), len(recipe.mz)))

    def copy(part: slice) -> None:
        values = features.intensities[rows[part]]
        store(table[part], values if columns is None else values[:, columns])

    run_chunks(copy, row_chunks(len(rows), len(features.mz)), progress, "Selecting pixels")
    return Features(table, layout, recipe, origin.provenance(), design, features.drift, scales)


def _with_ions(features: Features, columns: np.ndarray) -> Origin:
    origin, method = features._origin, features._recipe.options.normalize
    if (batches := origin.batches) is not None:
        if "scales" not in batches:
            scales = []
            for name, rows in features._layout.rows.items():
                gains = batches["gains"].loc[batches["of_section"][name]].to_numpy(np.float32)
                table = features.intensities[rows]
                scales += [
                    norm_keeping_scales(table[c], gains, method) for c in row_chunks(*table.shape)
                ]
            batches = batches | {"scales": np.concatenate(scales)}
        batches = batches | {"gains": batches["gains"].iloc[:, columns]}
    background = {name: mean[columns] for name, mean in (origin.background or {}).items()}
    given_mz = features.mz if origin.given_mz is None else origin.given_mz
    return replace(origin, background=background, given_mz=given_mz, batches=batches)


def name_of(features: Features) -> str:
    """What messages call these features."""
    return target_of(features).name


def best_ions(
    features: Features, ranked: pd.DataFrame, group: str, top: int | None, fold_isotopes: bool
) -> pd.DataFrame:
    """The first rows of each group in a ranked table of ions, with their isotopes marked."""
    if top is not None:
        require_count("top", top)
    isotope_of = features._isotope_of[nearest(features.mz, ranked["mz"].to_numpy())]
    table = with_names(features._recipe, ranked.assign(isotope_of=isotope_of))
    if fold_isotopes:
        table = table[np.isnan(isotope_of)]
    return (table if top is None else table.groupby(group).head(top)).reset_index(drop=True)
