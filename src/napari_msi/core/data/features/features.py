"""A table of pixels × ions that knows its pixels and its m/z axis."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import budget_sample, row_chunks, run_chunks
from napari_msi.core.base.errors import InputError, require_count
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.scratch import large_array, store
from napari_msi.core.data.features.ion_names import names_at, with_names
from napari_msi.core.data.features.recipe import Recipe
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.pixels.masks import Images, kept_pixels
from napari_msi.core.spectra.isotopes import find_isotopes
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
        provenance: dict[str, Any],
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
        self._layout, self._recipe = layout, recipe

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
        """A row per pixel: section, x, y and z."""
        return self._layout.table()

    @property
    def ions(self) -> pd.DataFrame:
        """A row per feature: mz, its window (low, high), isotope_of, structure and off_tissue.

        `isotope_of` is the m/z of the peak whose carbon-13 isotope this probably is, else NaN.
        `structure` is the correlation between neighbouring pixels, which is near 0 for noise.
        `off_tissue` is the mean off the tissue over the sum of that and the mean on it, so it is
        above 0.5 for a matrix ion. It is NaN where no background is known. After `annotate`,
        there is a column `name` too.
        """
        return with_names(self._recipe, self._ions)

    @cached_property
    def _ions(self) -> pd.DataFrame:
        from napari_msi.core.data.features.informative_ions import off_tissue, spatial_structure

        windows = {"mz": self.mz, "low": self._recipe.low, "high": self._recipe.high}
        worth = {"structure": spatial_structure(self)[0], "off_tissue": off_tissue(self)}
        return pd.DataFrame(windows | {"isotope_of": self._isotope_of} | worth)

    @cached_property
    def _isotope_of(self) -> np.ndarray:
        recipe, parent = self._recipe, np.full(len(self.mz), -1)
        if not recipe.is_grid:
            rows = budget_sample(self.intensities.shape, _ISOTOPE_SAMPLE_VALUES, 500)
            parent = find_isotopes(self.mz, (recipe.high - recipe.low) / 2, self.intensities[rows])
        return np.where(parent >= 0, self.mz[parent], np.nan)

    def image(self, mz: float, section: str | None = None) -> np.ndarray:
        """One feature's image.

        Parameters
        ----------
        mz
            Any m/z within its window.
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            NaN outside the analysed pixels.
        """
        column = int(nearest(self.mz, np.array([mz]))[0])
        if not self._recipe.low[column] <= mz <= self._recipe.high[column]:
            raise InputError(
                f"{name_of(self)} has no feature at m/z {mz}. The nearest is {self.mz[column]:.4f}."
            )
        return self._layout.image(np.asarray(self.intensities[:, column]), section)

    def mean_spectra(self, regions: Any = None) -> pd.DataFrame:
        """The mean spectrum of each section, or of each of its regions.

        Parameters
        ----------
        regions
            From `segment`, or a label for each pixel.

        Returns
        -------
        pandas.DataFrame
            A row per section, or per section and region, and a column per m/z.
        """
        names = np.array(list(self._layout.grids), object)
        group, index = self.pixels["section"].cat.codes.to_numpy(), pd.Index(names, name="section")
        if regions is not None:
            labels = np.asarray(getattr(regions, "labels", regions))
            if labels.shape != (len(self),):
                raise InputError(
                    f"The regions have {labels.size:,} labels, but {name_of(self)} has "
                    f"{len(self):,} pixels. Segment these features, or give a label for each pixel."
                )
            group, pairs = pd.MultiIndex.from_arrays([group, labels]).factorize(sort=True)
            levels = [names[pairs.get_level_values(0)], pairs.get_level_values(1)]
            index = pd.MultiIndex.from_arrays(levels, names=["section", "region"])
        means = group_means(self.intensities, group, len(index))
        spectra = pd.DataFrame(means, index, pd.Index(self.mz, name="mz"))
        spectra.attrs["files"] = self.provenance["files"]  # for what is found in them
        if self._recipe.names:
            spectra.attrs["names"] = dict(
                zip(self.mz.tolist(), names_at(self._recipe, self.mz), strict=True)
            )
        if "batches" in self.provenance:
            from napari_msi.core.data.features.gains import Corrected

            spectra.attrs["corrected"] = Corrected(self, regions, spectra)
        if isinstance(regions, FoundLabels):
            spectra.attrs["segmented"] = True
        return spectra


class FoundLabels:
    """Labels that were found in the spectra. A test between them would succeed even in noise."""


# What the other layers need of features. Being no methods, these stay out of the public interface.


def layout_of(features: Features) -> Pixels:
    return features._layout


def recipe_of(features: Features) -> Recipe:
    return features._recipe


def isotope_parents(features: Features) -> np.ndarray:
    """The column `isotope_of` of `ions`, without the work for the others."""
    return features._isotope_of


def scales_of(features: Features) -> np.ndarray | None:
    return features._scales


def partitions_of(features: Features) -> list[Any]:
    return features._partitions


def with_values(
    features: Features, table: np.ndarray, made: dict[str, Any], recipe: Recipe | None = None
) -> Features:
    """The same pixels with other intensities, and a provenance that says why."""
    rest = features.design, features.drift, features._scales
    return Features(table, features._layout, recipe or features._recipe, made, *rest)


def section_of(features: Features, name: str) -> Features:
    """One section's rows, which are not copied."""
    layout, made = features._layout, features.provenance
    table, own = features.intensities[layout.rows[name]], Pixels({name: layout.grids[name]})
    return Features(table, own, features._recipe, made | {"files": {name: made["files"][name]}})


class RawRows:
    """Some rows as they were before normalising, computed when they are read."""

    def __init__(self, features: Features, rows: slice = slice(None)) -> None:
        self._table, scales = features.intensities[rows], features._scales
        self._scales = np.ones(len(self._table), np.float32) if scales is None else scales[rows]
        self.shape = self._table.shape

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        scales = self._scales[rows, None]
        return np.asarray(self._table[rows]) / np.where(scales > 0, scales, 1)


def same_features(features: Features, other: Features) -> bool:
    if features is other:
        return True
    if not np.array_equal(features.mz, other.mz) or not features.pixels.equals(other.pixels):
        return False
    chunks = row_chunks(*features.intensities.shape)
    return all(np.array_equal(features.intensities[c], other.intensities[c]) for c in chunks)


def pixels_in(features: Features, mask: Images) -> np.ndarray:
    return np.concatenate(
        list(kept_pixels(mask, features._layout.grids, features.provenance["files"]).values())
    )


def subset_of(features: Features, is_kept: np.ndarray, progress: Progress = SILENT) -> Features:
    """Some rows, on the same m/z axis. A section that keeps no pixel is left out."""
    own = {name: np.flatnonzero(is_kept[rows]) for name, rows in features._layout.rows.items()}
    grids = {n: grid.subset(own[n]) for n, grid in features._layout.grids.items() if len(own[n])}
    if not grids:
        raise InputError(f"The mask keeps no analysed pixel of {name_of(features)}. Widen it.")
    rows = np.flatnonzero(is_kept)
    table = large_array((len(rows), len(features.mz)))

    def copy(part: slice) -> None:
        store(table[part], features.intensities[rows[part]])

    run_chunks(copy, row_chunks(*table.shape), progress, "Selecting pixels")
    made = features.provenance | {
        "files": {name: features.provenance["files"][name] for name in grids}
    }
    made |= {"parameters": made["parameters"] | {"mask": "given"}, "narrowed": True}
    scales = None if features._scales is None else features._scales[rows]
    design = None if features.design is None else features.design.loc[list(grids)]
    return Features(table, Pixels(grids), features._recipe, made, design, features.drift, scales)


def name_of(features: Features) -> str:
    """What messages call these features."""
    first, *others = features.provenance["files"].values()
    return f"{first} and {len(others)} more" if others else first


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
