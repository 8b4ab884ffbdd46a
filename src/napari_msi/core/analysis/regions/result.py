"""`Regions`: what `segment` returns, and the edits that give new ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from napari_msi.core.analysis.embedding.result import Embedding
from napari_msi.core.analysis.markers import marker_table
from napari_msi.core.analysis.regions.editing import Draft, Family, plain_family
from napari_msi.core.analysis.regions.finding import follows_sections
from napari_msi.core.analysis.regions.workings import Settings, Workings
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError, require_count
from napari_msi.core.base.groups import group_means
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import (
    Features,
    best_ions,
    layout_of,
    name_of,
    pixels_in,
    target_of,
)
from napari_msi.core.data.pixels.labels import LabelledResult, Labels, Name, PixelLabels, Target
from napari_msi.core.methods.segmentation.micro_clusters import dense
from napari_msi.core.methods.segmentation.search import STABLE
from napari_msi.core.methods.segmentation.tree import Centres
from napari_msi.core.plotting.colours import label_colours


@dataclass(frozen=True, eq=False, repr=False)
class Regions(LabelledResult):
    """Groups of pixels with like spectra. Made by `segment`.

    Attributes
    ----------
    embedding
        The one that `segment` was given, or None if it was given features.
    labels
        Each pixel's region, from 1 for the largest. After a merge, the numbers have a gap.
    probabilities
        Pixels × regions: how surely each pixel belongs to each region, in the order of `names`.
    sweep
        If the number of regions was chosen, a check on it: for coarser and finer regions, the share
        of the variance `explained`, the lowest `stability`, and a `criterion`, for which lower is
        better. `log_likelihood` is the gain per pixel over one region, for round, equal clusters.
    provenance
        "parameters" repeats the result, and "edits" lists the edits in their order. "applied" has
        the "basis", the "smoothing" (0 if all regions were left speckled), the groups of regions
        left "unsmoothed", whether the evidence chose their number ("swept"), the number that it
        "supported", the number of "samples" taken for replicates, and whether each was "centred".

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> msi.segment(features, 3).markers(top=1)["cluster"].tolist()
    [1, 2, 3]
    """

    embedding: Embedding | None
    labels: np.ndarray
    probabilities: np.ndarray
    sweep: pd.DataFrame | None
    provenance: Provenance
    _family: Family | None = None  # older files have none
    _features: Features | None = None  # where there is no embedding
    _stability: dict[int, float] | None = None  # empty after an edit, until it is asked for
    _markers: list[pd.DataFrame] = field(default_factory=list, init=False)
    _settings: Settings = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_settings", Settings.of(self.provenance))

    @cached_property
    def _workings(self) -> Workings:
        return Workings(self.features, self.embedding, self._settings)

    def __repr__(self) -> str:
        return f"<Regions: {self.n_clusters} in {len(self.labels):,} pixels>"

    @property
    def features(self) -> Features:
        """The features whose pixels were divided."""
        features = self._features if self.embedding is None else self.embedding.features
        assert features is not None
        return features

    @property
    def n_clusters(self) -> int:
        """The number of regions."""
        return self.probabilities.shape[1]

    @property
    def names(self) -> dict[int, str]:
        """Each region's name by its number, ascending. Until it is named, 3 is "region 3"."""
        numbers = sorted(self._family.colours) if self._family else range(1, self.n_clusters + 1)
        return {number: given_names(self).get(number, f"region {number}") for number in numbers}

    @property
    def table(self) -> pd.DataFrame:
        """A row per region: cluster, name, pixels, area_mm2, share and stability.

        The share is that of all analysed pixels. The area is NaN if the pixel size is unknown.
        """
        layout, table = layout_of(self.features), self.stability()
        sizes = [np.prod(grid.pixel_size or np.nan) / 1e6 for grid in layout.grids.values()]
        each = np.repeat(sizes, [len(grid) for grid in layout.grids.values()])
        table.insert(3, "area_mm2", np.bincount(self.labels, each)[table["cluster"]])
        table.insert(4, "share", table["pixels"] / len(self.labels))
        return table

    def summary(self) -> str:
        """The number of regions, what they were found in, and any caveat.

        Returns
        -------
        str
            One line of plain words.
        """
        supported, how = self._settings.supported, ""
        if self._settings.edits:
            how = ", after editing"
        elif self.sweep is not None:
            how = ", chosen from the evidence" if supported else ", from a sweep"
        elif supported is not None and supported < self.n_clusters:
            how = f", of which the evidence alone would keep {supported} apart"
        count = counted(self.n_clusters)
        return " ".join([f"{count}{how}.", f"Found in {basis_text(self)}.", *_caveats(self)])

    def image(self, section: str | None = None) -> np.ndarray:
        """The labels as an image.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            0 where there is no pixel.
        """
        return layout_of(self.features).image(self.labels, section)

    def probability_image(self, section: str | None = None) -> np.ndarray:
        """How surely each pixel belongs to its own region.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            NaN where there is no pixel.
        """
        return layout_of(self.features).image(own_probabilities(self), section)

    def mean_spectra(self) -> pd.DataFrame:
        """Each region's mean spectrum.

        Returns
        -------
        pandas.DataFrame
            A row per region, and a column per m/z.
        """
        means = group_means(self.features.intensities, dense(self.labels), self.n_clusters)
        clusters = pd.Index(list(self.names), name="cluster")
        return pd.DataFrame(means, clusters, pd.Index(self.features.mz, name="mz"))

    def markers(
        self,
        top: int | None = 10,
        *,
        fold_isotopes: bool = False,
        progress: ProgressCallback | None = None,
    ) -> pd.DataFrame:
        """Each region's ions against all other regions, the best first.

        Parameters
        ----------
        top
            How many ions to give for each; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        pandas.DataFrame
            cluster, mz, auc, fold_change, mean, mean_elsewhere and isotope_of. The AUC is the
            chance that a pixel of the region has more of the ion than a pixel elsewhere, and the
            fold change is the ratio of the two means. Above 20 million values, the AUC uses evenly
            spread pixels. Named regions add a column `region_name`, and named ions one `name`.
        """
        if not self._markers:
            table = marker_table(self.features, dense(self.labels) + 1, Progress(progress))
            self._markers.append(
                table.assign(cluster=np.array([*self.names])[table["cluster"] - 1])
            )
        best = best_ions(self.features, self._markers[0], "cluster", top, fold_isotopes)
        if given_names(self):
            best.insert(1, "region_name", best["cluster"].map(self.names))
        return best

    def stability(self, *, progress: ProgressCallback | None = None) -> pd.DataFrame:
        """Whether each region comes back when the ions, and any samples, are resampled.

        Parameters
        ----------
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        pandas.DataFrame
            cluster, name, pixels and stability: how well 40 repeats tell the region from the most
            similar one, from 0 for chance to 1. It is NaN if there is only one region or one ion.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> regions = msi.segment(msi.extract_features(made.section), 3)
        >>> regions.stability()["cluster"].tolist()
        [1, 2, 3]
        """
        scores = self._stability or self._workings.stability(self.labels, Progress(progress))
        if self._stability == {}:
            object.__setattr__(self, "_stability", scores)
        table = pd.DataFrame(self.names.items(), columns=["cluster", "name"])
        pixels = np.bincount(self.labels)[list(self.names)]
        return table.assign(pixels=pixels, stability=table["cluster"].map(scores))

    def with_clusters(
        self, n_clusters: int, *, progress: ProgressCallback | None = None
    ) -> Regions:
        """Coarser or finer regions: steps along the tree, each one merge or one split.

        Parameters
        ----------
        n_clusters
            The number of regions.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Regions
            New regions. Those that no step touched keep their pixels, numbers and colours.
        """
        require_count("n_clusters", n_clusters)
        if n_clusters > len(self.labels):
            raise InputError(f"{len(self.labels):,} pixels are too few for {n_clusters} clusters.")
        draft = self._draft()
        for report in Progress(progress).split(abs(n_clusters - self.n_clusters)):
            report(0, "Walking the tree")
            (draft.finer if len(draft) < n_clusters else draft.coarser)(report)
        Progress(progress)(1, "Walking the tree")
        return self._edited(draft)

    def split(self, region: int, *, progress: ProgressCallback | None = None) -> Regions:
        """Divide one region in two. A merged region falls back into its parts.

        Parameters
        ----------
        region
            Its number, which the larger half keeps.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        Regions
            New regions, with one more.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> regions = msi.segment(msi.extract_features(made.section), 3)
        >>> list(regions.split(2).names)
        [1, 2, 3, 4]
        """
        draft = self._draft()
        draft.split(region, Progress(progress))
        Progress(progress)(1, "Splitting the region")
        return self._edited(draft)

    def merge(self, region: int, other: int) -> Regions:
        """Join two regions under the lower number.

        Parameters
        ----------
        region, other
            Their numbers.

        Returns
        -------
        Regions
            New regions, with one fewer.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> regions = msi.segment(msi.extract_features(made.section), 3)
        >>> list(regions.merge(1, 2).names)
        [1, 3]
        """
        draft = self._draft()
        draft.merge(region, other)
        return self._edited(draft)

    def rename(self, names: Mapping[int, str]) -> Regions:
        """Name regions, for the tables, figures, report and results file.

        Parameters
        ----------
        names
            A name for each of some numbers. An empty name takes the last one away.

        Returns
        -------
        Regions
            The same regions under their new names.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> regions = msi.segment(msi.extract_features(made.section), 3)
        >>> regions.rename({3: "cortex"}).names[3]
        'cortex'
        """
        draft = self._draft()
        draft.rename(names)
        named = self._edited(draft)
        named._markers.extend(self._markers)
        return named

    def paint(self, pixels: Labels, region: int) -> Regions:
        """Give some pixels to a region.

        Parameters
        ----------
        pixels
            Any pixel labels, such as a boolean image. All labelled pixels are painted.
        region
            Its number. A number that no region has makes a new one.

        Returns
        -------
        Regions
            New regions, in which the painted pixels have a probability of 1. A region that was
            painted over entirely is gone.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> regions = msi.segment(msi.extract_features(made.section), 3)
        >>> regions.paint(regions.features.pixels["y"] == 1, 4).table["pixels"].tolist()[-1]
        16
        """
        if not len(rows := np.flatnonzero(pixels_in(self.features, pixels))):
            raise InputError(
                f"No analysed pixel of {name_of(self.features)} is among those to paint. Check "
                "where they lie, and the mask."
            )
        draft = self._draft()
        draft.paint(rows, region)
        return self._edited(draft)

    def despeckle(self, min_size: int = defaults.LEAST_PATCH) -> Regions:
        """Give each small patch to the region that it touches most.

        Parameters
        ----------
        min_size
            The fewest pixels that a patch must have to stay. Pixels that meet at a corner are of
            one patch. Small pieces of tissue that touch no larger patch stay as they are.

        Returns
        -------
        Regions
            New regions. A region that had only small patches is gone.

        Examples
        --------
        >>> from napari_msi import core as msi
        >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
        >>> regions = msi.segment(msi.extract_features(made.section), 3)
        >>> list(regions.paint(regions.features.pixels.index == 40, 4).despeckle(2).names)
        [1, 2, 3]
        """
        draft = self._draft()
        draft.despeckle(layout_of(self.features).neighbours(), min_size)
        return self._edited(draft)

    def _pixel_labels(self) -> tuple[PixelLabels, Target]:
        names, colours = self.names, colours_of(self).tolist()
        by_name: dict[Name, tuple[int, ...]] = {
            names[n]: tuple(colours[n]) for n in reversed(names)
        }
        parts = [*names.values()], dense(self.labels), "region", by_name, [*names]
        return PixelLabels(*parts, is_segmented=True), target_of(self.features)

    def _draft(self) -> Draft:
        columns = dict(zip(self.names, self.probabilities.T, strict=True))
        return Draft(self.labels, columns, self._settings.edits, family_of(self), self._workings)

    def _edited(self, draft: Draft) -> Regions:
        made, scores = self.provenance | {"edits": draft.edits}, self._stability
        made["n_found"] = count_found(self)
        if scores and not np.array_equal(draft.labels, self.labels):
            scores = {}
        parts = draft.labels, draft.probabilities, self.sweep, made, draft.family
        edited = Regions(self.embedding, *parts, self._features, scores)
        return share_workings(edited, self._workings)


# What the other layers need of regions. Being no methods, these stay out of the public interface.


def share_workings(regions: Regions, workings: Workings) -> Regions:
    vars(regions)["_workings"] = workings
    return regions


def settings_of(regions: Regions) -> Settings:
    return regions._settings


def family_of(regions: Regions) -> Family:
    return regions._family or plain_family(regions._workings.axes(), regions.labels)


def centres_of(regions: Regions) -> Centres:
    return Centres.of(regions._workings.axes().points, regions.labels)


def count_found(regions: Regions) -> int:
    """The number of regions before any edit. Older files have only splits and merges to tell."""
    change = sum({"split": 1, "merge": -1}.get(verb, 0) for verb, *_ in regions._settings.edits)
    return regions.provenance.get("n_found", regions.n_clusters - change)


def given_names(regions: Regions) -> dict[int, str]:
    return regions._family.names if regions._family else {}


def colours_of(regions: Regions) -> np.ndarray:
    """RGBA bytes by number. A number that no region has is transparent."""
    if regions._family is None:
        return label_colours(regions.n_clusters)
    colours = np.zeros((max(regions.names) + 1, 4), np.uint8)
    for number, colour in regions._family.colours.items():
        colours[number] = *colour, 255
    return colours


def own_probabilities(regions: Regions) -> np.ndarray:
    return regions.probabilities[np.arange(len(regions.labels)), dense(regions.labels)]


def unstable_regions(regions: Regions) -> list[int]:
    """The numbers of the regions whose stability has been measured and is below 0.5."""
    if regions._stability == {}:
        regions.stability()
    return [number for number, score in (regions._stability or {}).items() if score < STABLE]


def counted(n_regions: int) -> str:
    return "1 region" if n_regions == 1 else f"{n_regions} regions"


def basis_text(regions: Regions) -> str:
    if regions.embedding is None or regions._settings.basis == "ions":
        return f"all {len(regions.features.mz):,} ions"
    return f"the embedding's {regions.embedding.scores.shape[1]} axes"


def _caveats(regions: Regions) -> Iterator[str]:
    if unstable := unstable_regions(regions):
        verb = "Region {} is" if len(unstable) == 1 else "Regions {} are"
        yield f"{verb.format(', '.join(map(str, unstable)))} unstable."
    settings = regions._settings
    if follows_sections(regions.features, regions.labels):
        yield (
            "Most occur in only some of the sections, so they may follow subjects, groups or "
            "batches rather than anatomy."
        )
    elif settings.is_centred and settings.n_samples is None:
        yield "Each section was centred on its own mean."
    elif settings.is_centred:
        yield f"The {settings.n_samples} samples were centred on the tissues that they share."
