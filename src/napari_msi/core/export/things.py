"""What `plot` is given, as maps, pictures and whole plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_msi.core.analysis.kinds import Result, features_of, is_result, kind_of, presenter_of
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.data.features.features import Features, layout_of, recipe_of
from napari_msi.core.data.options import intensity_title
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.layout import Pixels
from napari_msi.core.data.sections.section import Section, spectra_of
from napari_msi.core.export.outputs import outputs_of_features
from napari_msi.core.plotting import drawing
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.maps import Map, ion_map
from napari_msi.core.plotting.overlays import Picture

Thing = Result | Features | Section | float | np.ndarray | tuple[Result | Features, str]


@dataclass
class Things:
    maps: list[Map] = field(default_factory=list)  # each with its layout
    marks: list[Map] = field(default_factory=list)  # labels that a result's map is wrong without
    pictures: list[Picture] = field(default_factory=list)
    plots: list[Figure] = field(default_factory=list)
    ions: list[tuple[Features, float]] = field(default_factory=list)
    grids: dict[str, Grid] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Sequence[Thing]) -> Things:
        found, sources = cls(), [one for one in given if isinstance(one, Features | Section)]
        held = (one[0] if isinstance(one, tuple) and one else one for one in given)
        sources += [one.features for one in held if is_result(one) and one.features is not None]
        source, has_ions = next(iter(sources), None), any(isinstance(one, Real) for one in given)
        for one in sources:
            found._take(_layout(one))
        for thing in given:
            if isinstance(thing, Features | Section):
                source = thing
                if not has_ions and not any(isinstance(one, np.ndarray) for one in given):
                    found.maps.append(_total(thing))
            elif isinstance(thing, Real):
                found._add_ion(source, float(thing))
            elif isinstance(thing, np.ndarray):
                found.maps.append(found._of_array(thing))
            elif isinstance(thing, tuple) and len(thing) == 2 and isinstance(thing[1], str):
                found._add_named(*thing)
            else:
                found._add_result(thing)
        return found

    @property
    def intensities(self) -> list[Map]:
        return [one for one in self.maps if isinstance(one.colours, str)]

    def _add_ion(self, source: Features | Section | None, mz: float) -> None:
        if source is None:
            raise InputError(f"m/z {mz} is of no data. Give features or a section before it.")
        if isinstance(source, Features):
            self.ions.append((source, mz))
            self.maps.append(ion_map(source, mz))
        else:
            values = spectra_of(source).grid.sample(source.ion_image(mz))
            self.maps.append(Map(f"m/z {mz:.4f}", values, layout=_layout(source)))

    def _add_result(self, result: object) -> None:
        if not is_result(result):
            raise InputError(
                f"A {type(result).__name__} cannot be drawn. Give results, features or a section "
                "with m/z values, images, or a result and the name of a map or plot as a pair."
            )
        if pictures := getattr(presenter_of(result), "pictures", None):
            self.pictures += pictures(result)
        elif maps := maps_of(result):
            self._add_map(maps[0])
            self.marks += marks_among(maps)
        else:
            self._add_named(result, "")

    def _add_named(self, result: Result | Features, name: str) -> None:
        maps = [] if isinstance(result, Features) else maps_of(result)
        known = [one.title for one in maps]
        if name in known:
            self._add_map(maps[known.index(name)])
            return
        for key, figure in plots_of(result):
            if key == name:
                self.plots.append(figure)
                return
            known.append(key)
        raise InputError(
            f"This {kind_of(result)} has no map or plot {name!r}. Give it as a pair with one of "
            f"{listed(map(repr, known), 30)}."
        )

    def _add_map(self, shown: Map) -> None:
        assert shown.layout is not None
        self._take(shown.layout)
        self.maps.append(shown)

    def _take(self, layout: Pixels) -> None:
        """Things of other sections would make a plausible picture, and a wrong one."""
        shared = self.grids.keys() & layout.grids.keys()
        is_same = all(np.array_equal(self.grids[n].box, layout.grids[n].box) for n in shared)
        if self.grids and not (shared and is_same):
            raise InputError(
                f"Some of these things are of {listed(self.grids)}, and others of other pixels, in "
                f"{listed(layout.grids)}. Draw them in separate axes."
            )
        self.grids |= {name: one for name, one in layout.grids.items() if name not in self.grids}

    def _of_array(self, image: np.ndarray) -> Map:
        is_rgb = image.ndim == 3 and image.shape[-1] in (3, 4)
        shape = image.shape[:2] if is_rgb else image.shape
        if not self.grids and len(shape) == 2 and image.size:
            y, x = np.indices(shape).reshape(2, -1)
            self.grids["image"] = Grid.around(np.column_stack([x, y, 0 * x]), None)
        if [grid.shape for grid in self.grids.values()] != [shape]:
            raise InputError(
                f"The image has shape {image.shape}, which is not that of one section here. Give "
                "rows × columns, with three more values for a colour."
            )
        (grid,), layout = self.grids.values(), Pixels(dict(self.grids))
        if is_rgb:
            colours = image.reshape(-1, image.shape[-1])[grid.cells, :3]
            return Map("", colours / (255 if image.dtype.kind in "iu" else 1), None, layout=layout)
        values = grid.sample(image)
        if image.dtype == bool:
            return Map("", values, label_colours(1), layout=layout, keys={1: "area"})
        return Map("", values, layout=layout)


def maps_of(result: Result) -> list[Map]:
    """A result's maps, the best first, and then its masks. Each has its layout."""
    presenter = presenter_of(result)
    ranked = sorted((one for one in presenter.maps(result) if one.rank is not None), key=_rank)
    masks = getattr(presenter, "masks", None)
    return [
        replace(one, layout=one.layout or layout_of(features_of(result)))
        for one in (*ranked, *(masks(result) if masks else ()))
    ]


def marks_among(maps: Sequence[Map]) -> list[Map]:
    """The labels that the viewer shows over a result's best map, such as values out of range."""
    labels = (one for one in maps[1:] if isinstance(one.colours, np.ndarray))
    return [one for one in labels if one.is_visible and one.rank]


def plots_of(result: Result | Features) -> Iterator[tuple[str, Figure]]:
    """The figures of the report, by the names of their files or else by their titles."""
    if isinstance(result, Features):
        mean, recipe = result.mean_spectra().mean().to_frame("").T, recipe_of(result)
        unit = intensity_title(recipe.options.normalize)
        yield "spectrum", drawing.spectra_figure("Mean spectrum", mean, "m/z", recipe, unit)
        outputs = outputs_of_features(result, {})
    else:
        outputs = presenter_of(result).outputs(result)
    for one in outputs:
        if isinstance(one.content, Figure):
            yield Path(one.file).stem or one.content.get_suptitle(), one.content


def _rank(shown: Map) -> int:
    return shown.rank or 0


def _layout(source: Features | Section) -> Pixels:
    if isinstance(source, Features):
        return layout_of(source)
    return Pixels({source.name: spectra_of(source).grid})


def _total(source: Features | Section) -> Map:
    if isinstance(source, Features):
        total, unit = (
            np.asarray(source.intensities.sum(axis=1)),
            intensity_title(recipe_of(source).options.normalize),
        )
        return Map("Sum of the features", total, "gray", unit=unit, layout=_layout(source))
    return Map(
        "TIC", spectra_of(source).grid.sample(source.tic_image()), "gray", layout=_layout(source)
    )
