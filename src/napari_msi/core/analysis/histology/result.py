"""`Histology`: registered stains, which map points and outlines to and from their sections."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_msi.core.analysis.histology import outlines as drawn
from napari_msi.core.analysis.histology.outlines import Outlines
from napari_msi.core.analysis.histology.overlap import as_categorical, overlap_table, region_images
from napari_msi.core.analysis.histology.placement import Placement, plain
from napari_msi.core.analysis.histology.placing import stretch_of
from napari_msi.core.analysis.regions.result import Regions
from napari_msi.core.base.atomic import replacing
from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import Features, layout_of, name_of
from napari_msi.core.data.pixels.labels import LabelledResult, Labels, Values
from napari_msi.core.methods.registration.pictures import scale_of
from napari_msi.core.slides.geojson import outlines_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from napari_msi.core.slides.scan import Scan
    from napari_msi.core.slides.shapes import Polygons

T = TypeVar("T")
Exported = LabelledResult | str | Values | Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Histology:
    """A stain laid over a section, or over several of a study. Made by `register`.

    Points are rows and columns, and a pixel's centre is a whole number. On the stain they count
    the pixels of the scan's full resolution.

    Attributes
    ----------
    regions
        The regions that `with_regions` gave it, for the report to set against the outlines.
        Other pixel labels are kept as a categorical, with a value for each pixel.
    provenance
        The parameters, the package's version and the source files.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> points = np.array([[0, 0], [0, 15], [11, 0]])
    >>> placed = msi.register(features, np.eye(120, 160), (points, 10 * points + 4.5))
    >>> int(placed.areas({"fold": [[20, 20], [20, 50], [40, 50], [40, 20]]})["fold"].sum())
    6
    """

    features: Features
    regions: Regions | pd.Categorical | None
    provenance: Provenance
    _placements: dict[str, Placement]

    def __repr__(self) -> str:
        return f"<Histology: {self.summary()}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row per stained section: how its stain was placed, and how well.

        `fit` runs from 0 to 1, and `runner_up` is that of the best other placement. `scale` is the
        scan's pixels to one of the section's. `turn` is in degrees anticlockwise, after any
        mirroring from left to right. `stretch` is the longest scale over the shortest.
        """
        rows = []
        for name, one in self._placements.items():
            grid, matrix = layout_of(self.features).grids[name], one.map.matrix
            is_mirrored = bool(np.linalg.det(matrix) < 0)
            (a, b), (c, d) = matrix[:2, :2] / (grid.pixel_size or 1) * [1, 1 - 2 * is_mirrored]
            rows.append(
                {
                    "stain": Path(one.path).name if one.path else "an array",
                    "placed_by": one.placed_by,
                    "doubtful": bool(one.warnings),
                    "fit": one.fit,
                    "runner_up": one.runner_up,
                    "scale": scale_of(matrix),
                    "turn": math.degrees(math.atan2(c - b, a + d)),
                    "mirrored": is_mirrored,
                    "stretch": stretch_of(matrix, grid),
                }
            )
        table = pd.DataFrame(rows, pd.Index(list(self._placements), name="section"))
        return table.astype({"fit": float, "runner_up": float})

    @property
    def landmarks(self) -> pd.DataFrame:
        """A row per pair of landmarks, with its `error` in the section's pixels.

        Three pairs always fit exactly, as all do in a warp. `error_left_out` is how far off the
        other pairs alone would put it.
        """
        rows = [
            (name, number, *errors, *pair.ravel())
            for name, one in self._placements.items()
            if one.map.pairs is not None
            for number, (pair, *errors) in enumerate(
                zip(one.map.pairs, *np.round(one.map.errors(), 3), strict=True), 1
            )
        ]
        places = ["row", "column", "stain_row", "stain_column"]
        return pd.DataFrame(rows, columns=["section", "pair", "error", "error_left_out", *places])

    def summary(self) -> str:
        """How the stain was placed, and whether that is in doubt.

        Returns
        -------
        str
            One line of plain words.
        """
        one, *others = self._placements.values()
        if others:
            text = f"Stains were placed on {1 + len(others)} sections."
        elif one.taught:
            text = f"The photograph was placed by flexImaging's {one.placed_by}."
        elif one.map.pairs is None:
            text = (
                f"The stain's fit is {one.fit:.2f} of 1, and the runner-up's {one.runner_up:.2f}."
            )
        else:
            text = (
                f"The stain was {'warped' if one.map.warps else 'placed'} by {len(one.map.pairs)} "
                f"pairs of landmarks. Left out, a pair is {one.map.errors()[1].mean():.1f} pixels "
                "off on average."
            )
        if doubtful := [name for name, one in self._placements.items() if one.warnings]:
            where = f" on {listed(doubtful)}" if others else ""
            text += f" The placement is doubtful{where}."
        if any(one.misfit is not None for one in self._placements.values()):
            text += " The section may be bent or torn. Add landmarks where the fit is poor."
        if count := len({name for one in self._placements.values() for name in one.outlines}):
            text += f" It has {count} named area{'s' if count > 1 else ''}."
        return text

    def to_image(self, points: ArrayLike, section: str | None = None) -> np.ndarray:
        """Where points of the section lie on the stain.

        Parameters
        ----------
        points
            Points × 2: rows and columns.
        section
            The section's name, which may be left out where only one has a stain.

        Returns
        -------
        numpy.ndarray
            Rows and columns of the scan.
        """
        forwards = self._placements[self._resolve(section)].map.forwards
        return forwards(drawn.as_points(points)).reshape(np.shape(points))

    def to_section(self, points: ArrayLike, section: str | None = None) -> np.ndarray:
        """Where points of the stain lie on the section.

        Parameters
        ----------
        points
            Points × 2: rows and columns.
        section
            The section's name, which may be left out where only one has a stain.

        Returns
        -------
        numpy.ndarray
            Rows and columns of the section.
        """
        backwards = self._placements[self._resolve(section)].map.backwards
        return backwards(drawn.as_points(points)).reshape(np.shape(points))

    def resample(self, section: str | None = None) -> np.ndarray:
        """The stain on the section's grid.

        Parameters
        ----------
        section
            The section's name, which may be left out where only one has a stain.

        Returns
        -------
        numpy.ndarray
            Bytes, as rows × columns, and × 3 if in colour. It is white beyond the scan.
        """
        name = self._resolve(section)
        return plain(self._placements[name].on_grid(layout_of(self.features).grids[name].shape))

    def with_outlines(self, outlines: Outlines, section: str | None = None) -> Histology:
        """A copy that keeps outlines, for the results file and the report.

        Parameters
        ----------
        outlines
            As for `areas`. They replace those that the same sections had.
        section
            The section of a study on whose stain they were drawn.

        Returns
        -------
        Histology
            The same placement, with the outlines.
        """
        if section is not None or not drawn.is_by_section(outlines, self._placements):
            outlines = {self._resolve(section): outlines}
        changed = dict(self._placements)
        sources: Mapping[str, Outlines | ArrayLike] = by_section(outlines, changed, "outlines")
        for name, source in sources.items():
            changed[name] = drawn.with_outlines(changed[name], source)
        known, warnings = _warnings(self, self._placements), _warnings(self, changed)
        for warning in warnings:
            if warning not in known:
                warn(warning)
        return replace(self, _placements=changed, provenance=self.provenance | {"doubts": warnings})

    def areas(self, outlines: Outlines | None = None, section: str | None = None) -> dict[str, Any]:
        """The measured pixels whose centres lie in each outline.

        Parameters
        ----------
        outlines
            A GeoJSON file from QuPath, or a mapping from names to polygons on the stain. For a
            study, a mapping of either by section. By default, those that `with_outlines` kept.
        section
            The one section of a study that is wanted.

        Returns
        -------
        dict
            A boolean image for each class or name. For a whole study, each name has a mapping of
            such images by section. Either does as a `mask`, and in `compare_areas`.
        """
        placed = self if outlines is None else self.with_outlines(outlines, section)
        grids = layout_of(self.features).grids
        found = areas_by_section(placed)
        if section is None and len(grids) > 1:
            return found
        return {name: images[self._resolve(section)] for name, images in found.items()}

    def with_regions(self, regions: Labels) -> Histology:
        """A copy whose report sets these regions against the stain and its outlines.

        Parameters
        ----------
        regions
            From `segment`, of the same sections, or any other pixel labels.

        Returns
        -------
        Histology
            The same placement, with the regions.
        """
        if not isinstance(regions, Regions):
            return replace(self, regions=as_categorical(regions, self.features))
        region_images(regions, self.features, self._placements)  # refuses those of other sections
        return replace(self, regions=regions)

    def overlap(self, regions: Labels, outlines: Outlines | None = None) -> pd.DataFrame:
        """How much each region overlaps each outlined area.

        Parameters
        ----------
        regions
            From `segment`, of the same sections, or any other pixel labels.
        outlines
            As for `areas`.

        Returns
        -------
        pandas.DataFrame
            A row per region and area: cluster, name, area, the shared pixels, share_of_region,
            share_of_area and dice. Only the labelled pixels of sections with outlines count.
            Labels other than `Regions` are numbered from 1, in their order.
        """
        placed = self if outlines is None else self.with_outlines(outlines)
        outlined = [name for name, one in placed._placements.items() if one.outlines]
        if not outlined:
            raise InputError(f"The stain of {name_of(self.features)} has no outlines. Give some.")
        images = region_images(regions, self.features, outlined)
        return overlap_table(images, areas_by_section(placed))

    def figure(self, shown: Labels | float | None = None) -> Figure:
        """The stain, with the regions' borders or an ion over it.

        Parameters
        ----------
        shown
            Regions or other pixel labels, or a feature's m/z. By default, the stain stands beside
            the section with both chequered together, to check the placement.

        Returns
        -------
        matplotlib.figure.Figure
            Its `savefig` writes it to a file.
        """
        from napari_msi.core.analysis.histology import figures

        if shown is None:
            return figures.check_figure(self.features, self._placements)
        if isinstance(shown, int | float | np.number):
            return figures.ion_figure(self.features, self._placements, float(shown))
        return figures.regions_figure(self.features, self._placements, shown)

    def export_geojson(
        self,
        path: str | os.PathLike[str],
        regions: Exported | None = None,
        section: str | None = None,
    ) -> None:
        """Write annotations that QuPath opens on the scan.

        Parameters
        ----------
        path
            The file, ending in .geojson.
        regions
            Regions or other pixel labels. A mapping holds boolean images of the section by name,
            which may overlap. By default, the kept outlines.
        section
            The section's name, which may be left out where only one has a stain.
        """
        if Path(path).suffix.lower() not in (".geojson", ".json"):
            raise InputError(f"{path} is no name for outlines. End it with .geojson.")
        text = geojson_of(self, regions, self._resolve(section))
        with replacing(Path(path)) as draft:
            draft.write_text(text, "utf-8")

    def _resolve(self, section: str | None) -> str:
        if section is None and len(self._placements) == 1:
            return next(iter(self._placements))
        if section is None or section not in self._placements:
            raise InputError(
                f"The section is {section!r}. Name one with a stain: {listed(self._placements)}."
            )
        return section


def placements_of(placed: Histology) -> dict[str, Placement]:
    return placed._placements


def outlines_of(placed: Histology, section: str) -> dict[str, Polygons]:
    return placed._placements[section].outlines


def scans_at_hand(placed: Histology, scans: Mapping[str, Scan]) -> dict[str, Scan]:
    """Of these open scans by section, the ones that were registered there."""
    return {
        n: scans[n] for n, one in placed._placements.items() if n in scans and one.is_of(scans[n])
    }


def joined(earlier: Histology, later: Histology) -> Histology:
    """The later stains, with those of the other sections. Outlines stay with their scan."""
    grids = layout_of(later.features).grids
    placements = {
        n: one for n, one in earlier._placements.items() if n in grids
    } | later._placements
    for name, one in later._placements.items():
        old = earlier._placements.get(name)
        if old and old.checksum == one.checksum and not one.outlines:
            placements[name] = replace(one, outlines=old.outlines, outlines_path=old.outlines_path)
    made = later.provenance | {"doubts": _warnings(later, placements)}
    return replace(later, _placements=placements, provenance=made)


def _warnings(placed: Histology, placements: Mapping[str, Placement]) -> list[str]:
    """The warnings about these placements and their outlines."""
    grids, warnings = layout_of(placed.features).grids, []
    for name, one in placements.items():
        warnings += [*one.warnings, *drawn.warnings_about(one, name, grids[name])]
    return warnings


def areas_by_section(placed: Histology) -> dict[str, dict[str, np.ndarray]]:
    grids = layout_of(placed.features).grids
    masks = {name: drawn.masks(one, grids[name]) for name, one in placed._placements.items()}
    return {
        area: {n: masks.get(n, {}).get(area, np.zeros(g.shape, bool)) for n, g in grids.items()}
        for area in dict.fromkeys(area for own in masks.values() for area in own)
    }


def geojson_of(placed: Histology, regions: Exported | None, section: str) -> str:
    placement, grid = placed._placements[section], layout_of(placed.features).grids[section]
    if regions is None or isinstance(regions, Mapping):
        shapes = (
            drawn.kept(placement) if regions is None else drawn.of_masks(placement, grid, regions)
        )
        colours = drawn.colours(shapes)
    else:
        found = region_images(regions, placed.features, [section])
        masks: dict[str, np.ndarray] = {}
        for number, name in found.names.items():  # two regions may have one name
            masks[name] = masks.get(name, False) | (found.images[section] == number)
        shapes = drawn.of_masks(placement, grid, masks)
        colours = {name: found.colours[number] for number, name in found.names.items()}
    if not shapes:
        raise InputError(f"{placement.name} has no outlines to export. Give regions or outlines.")
    return outlines_text(shapes, colours)


def by_section(given: T | Mapping[str, T], names: Collection[str], what: str) -> dict[str, T]:
    """What the user gave for the one section, or for some of several by name."""
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise InputError(
                f"There are several sections. Give the {what} as a mapping by section, with names "
                f"from {listed(names)}."
            )
        return dict.fromkeys(names, given)
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"The {what} for {listed(unknown)} fit no section. Use {listed(names)}.")
    return {name: given[name] for name in names if name in given}
