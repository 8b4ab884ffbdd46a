"""Edits of regions. An edit leaves every other region's number and colour alone."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from napari_msi.core.analysis.regions.workings import Workings
from napari_msi.core.base.errors import InputError, require_count
from napari_msi.core.base.parallel import steady_rounding
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.segmentation import tree
from napari_msi.core.methods.segmentation.axes import Axes
from napari_msi.core.methods.segmentation.micro_clusters import dense
from napari_msi.core.methods.segmentation.specks import despeckled
from napari_msi.core.methods.segmentation.splitting import halve, next_cut
from napari_msi.core.plotting.colours import label_colours
from napari_msi.core.plotting.kin_colours import Colour, hue_of, hues_along, shade_of

# "split" or "merge" and two numbers; "rename", a number and a name; "paint", a number and its rows;
# or "despeckle", the least size and the number of pixels that it moved.
Edit = list[Any]
_HIGHEST_NUMBER = 1000  # tables of colours and of contacts have a place for every lower one


@dataclass(frozen=True, eq=False)
class Family:
    """How regions are related, coloured and named."""

    tree: tree.Tree
    colours: dict[int, Colour]
    names: dict[int, str] = field(default_factory=dict)  # only those that the user gave
    merged: tuple[Merged, ...] = ()


@dataclass(frozen=True, eq=False)
class Merged:
    """The region that a merge removed, so that a split can restore it."""

    kept: int
    gone: int
    rows: np.ndarray
    reach: np.ndarray  # the rows that had any probability of it
    probabilities: np.ndarray
    colour: Colour
    names: tuple[str, str]


def new_family(axes: Axes, labels: np.ndarray) -> Family:
    centres = tree.Centres.of(axes.points, labels)
    grown, touching = centres.grown(), tree.contacts(labels, axes.neighbours) > 0
    hues = hues_along([centres.cost(fork) ** 0.5 for fork in tree.forks(grown)])
    colours: dict[int, Colour] = {}
    for number, hue in sorted(zip(tree.leaves(grown), hues, strict=True)):
        colours[number] = shade_of(hue, colours, touching[number])
    return Family(grown, colours)


def plain_family(axes: Axes, labels: np.ndarray) -> Family:
    """A tree and colours for regions that were saved without them."""
    colours = label_colours(int(labels.max()))[1:, :3].tolist()
    grown = tree.Centres.of(axes.points, labels).grown()
    return Family(grown, {n: (r, g, b) for n, (r, g, b) in enumerate(colours, 1)})


class Draft:
    """Regions while they are being edited."""

    def __init__(
        self,
        labels: np.ndarray,
        columns: dict[int, np.ndarray],
        edits: Sequence[Edit],
        family: Family,
        workings: Workings,
    ) -> None:
        """`columns` has the probabilities of each region."""
        self.labels, self._columns, self.edits = labels.copy(), columns, list(edits)
        self._workings, self.family = workings, family
        self._table: np.ndarray | None = None  # the columns, where an edit has stacked them

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def probabilities(self) -> np.ndarray:
        if self._table is not None:
            return self._table.T
        return np.array([self._columns[number] for number in sorted(self._columns)]).T

    def merge(self, first: int, second: int) -> None:
        kept, gone = sorted(self._known(number) for number in (first, second))
        if kept == gone:
            raise InputError(f"Region {kept} cannot be merged with itself. Give two regions.")
        family, rows = self.family, np.flatnonzero(self.labels == gone)
        lost, names, colours = self._columns.pop(gone), dict(family.names), dict(family.colours)
        reach, were = np.flatnonzero(lost), (names.pop(kept, ""), names.pop(gone, ""))
        merged = Merged(kept, gone, rows, reach, lost[reach], colours.pop(gone), were)
        self.labels[rows], self._columns[kept] = kept, self._columns[kept] + lost
        names |= {kept: were[0] or were[1]} if any(were) else {}
        pruned = tree.grafted(family.tree, gone, None)
        self.family = Family(pruned, colours, names, (*family.merged, merged))
        self.edits.append(["merge", kept, gone])

    def split(self, region: int, progress: Progress, share: np.ndarray | None = None) -> None:
        region = self._known(region)
        undone = next((one for one in self.family.merged[::-1] if one.kept == region), None)
        new = self._restore(undone) if undone else self._cut(region, progress, share)
        self.family = replace(
            self.family, tree=tree.grafted(self.family.tree, region, (region, new))
        )
        self.edits.append(["split", region, new])

    def rename(self, names: Mapping[int, str]) -> None:
        if not isinstance(names, Mapping) or not all(isinstance(n, str) for n in names.values()):
            raise InputError(f'The names are {names!r}. Give text by number, as {{3: "cortex"}}.')
        given = {self._known(number): " ".join(name.split()) for number, name in names.items()}
        kept = {number: name for number, name in (self.family.names | given).items() if name}
        self.family = replace(self.family, names=kept)
        self.edits += [["rename", number, name] for number, name in given.items()]

    def paint(self, rows: np.ndarray, region: int) -> None:
        require_count("The region", region)
        if region > _HIGHEST_NUMBER:
            raise InputError(f"The region is {region}. Give a number up to {_HIGHEST_NUMBER:,}.")
        region = int(region)
        if region not in self._columns:
            family, under = self.family, int(np.bincount(self.labels[rows]).argmax())
            all_touch = np.ones(max(family.colours) + 1, bool)
            colour = shade_of(hue_of(family.colours[under]) + 0.5, family.colours, all_touch)
            grown = tree.grafted(family.tree, under, (under, region))
            self.family = replace(family, tree=grown, colours=family.colours | {region: colour})
            self._columns[region] = np.zeros_like(self._columns[under])
        self._relabel(rows, region, is_certain=True)
        self.edits.append(["paint", region, rows.astype(np.int32)])

    def despeckle(self, neighbours: np.ndarray, min_size: int) -> None:
        require_count("min_size", min_size)
        labels = despeckled(self.labels, neighbours, min_size)
        rows = np.flatnonzero(labels != self.labels)
        if len(rows):
            self._relabel(rows, labels[rows], is_certain=False)
        self.edits.append(["despeckle", int(min_size), len(rows)])

    def _relabel(self, rows: np.ndarray, new: np.ndarray | int, *, is_certain: bool) -> None:
        """Pixels take their probability along. A region that loses all of its pixels is gone."""
        numbers, table = np.array(sorted(self._columns)), self.probabilities.T
        old, self.labels[rows] = np.searchsorted(numbers, self.labels[rows]), new
        moved = 1 if is_certain else table[old, rows]
        table[slice(None) if is_certain else old, rows] = 0
        table[np.searchsorted(numbers, new), rows] += moved
        is_left = np.bincount(self.labels, minlength=numbers[-1] + 1)[numbers] > 0
        if not is_left.all():
            table, lost = table[is_left], table[~is_left].sum(axis=0)
            table[dense(self.labels), np.arange(len(lost))] += lost
        self._table, self._columns = table, dict(zip(numbers[is_left].tolist(), table, strict=True))
        pruned = self.family.tree
        for number in numbers[~is_left].tolist():
            pruned = tree.grafted(pruned, number, None)
        colours = {n: own for n, own in self.family.colours.items() if n in self._columns}
        names = {n: own for n, own in self.family.names.items() if n in self._columns}
        # Earlier merges are forgotten, since restoring one would paint over these pixels.
        self.family = Family(pruned, colours, names)

    def coarser(self, progress: Progress) -> None:
        """Take back the last split that still stands, or else join the most alike pair."""
        twigs = tree.twigs(self.family.tree)
        made = (tuple(pair) for verb, *pair in self.edits[::-1] if verb == "split")
        if (pair := next((pair for pair in made if pair in twigs), None)) is None:
            points = self._workings.axes(progress).points
            pair = min(twigs, key=tree.Centres.of(points, self.labels).cost)
        self.merge(*pair)

    def finer(self, progress: Progress) -> None:
        """Take back the last merge, or else cut the most varied region."""
        if self.family.merged:
            self.split(self.family.merged[-1].kept, progress)
            return
        workings = self._workings
        axes = workings.axes(progress)
        with steady_rounding():
            found = next_cut(axes, workings.bootstrap(), dense(self.labels), workings.smoothing)
        if found is None:
            raise InputError(f"None of the {len(self)} regions has two pixels that differ.")
        self.split(sorted(self._columns)[found[0]], progress, found[1])

    def _cut(self, region: int, progress: Progress, share: np.ndarray | None) -> int:
        workings, rows = self._workings, np.flatnonzero(self.labels == region)
        axes = workings.axes(progress)
        if share is None:
            with steady_rounding():
                share = halve(axes.of_rows(rows), workings.bootstrap(), workings.smoothing)
        if share is None:
            raise InputError(f"Region {region} has no two pixels that differ, so it has no halves.")
        # A number that was merged away stays reserved, or it would name two different things.
        taken = {*self._columns, *(one.gone for one in self.family.merged)}
        new = next(number for number in itertools.count(1) if number not in taken)
        is_new = share > 0.5
        if is_new.mean() > 0.5:  # the larger half keeps the number
            is_new, share = ~is_new, 1 - share
        self.labels[rows[is_new]] = new
        self._columns[new] = np.zeros_like(self._columns[region])
        self._columns[new][rows] = self._columns[region][rows] * share
        self._columns[region] = self._columns[region] - self._columns[new]
        colours, touching = (
            self.family.colours,
            tree.contacts(self.labels, axes.neighbours)[new] > 0,
        )
        touching[region] = True
        shade = shade_of(hue_of(colours[region]), colours, touching)
        self.family = replace(self.family, colours=colours | {new: shade})
        return new

    def _restore(self, undone: Merged) -> int:
        family, kept, gone = self.family, undone.kept, undone.gone
        self.labels[undone.rows] = gone
        self._columns[gone] = np.zeros_like(self._columns[kept])
        self._columns[gone][undone.reach] = undone.probabilities
        self._columns[kept] = np.maximum(self._columns[kept] - self._columns[gone], 0)
        names = family.names | {gone: undone.names[1]}
        if not undone.names[0] and names.get(kept) == undone.names[1]:  # it came from the other
            names[kept] = ""
        self.family = Family(
            family.tree,
            family.colours | {gone: undone.colour},
            {number: name for number, name in names.items() if name},
            tuple(one for one in family.merged if one is not undone),
        )
        return gone

    def _known(self, number: object) -> int:
        if (
            isinstance(number, bool)
            or not isinstance(number, Integral)
            or number not in self._columns
        ):
            known = ", ".join(map(str, sorted(self._columns)))
            raise InputError(f"There is no region {number!r}. Give one of the numbers {known}.")
        return int(number)
