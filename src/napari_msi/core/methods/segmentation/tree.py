"""How regions are related: a region's number, or a pair of two such trees."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.groups import group_means
from napari_msi.core.methods.segmentation.axes import pairs_of

Tree = Any
_MINGLED = 0.15  # Cohen's kappa between neighbours that is hardly more than chance
_MOST_PIXELS = 200_000


@dataclass(frozen=True)
class Centres:
    """Each region's size and mean, by its number."""

    sizes: Mapping[int, int]
    means: Mapping[int, np.ndarray]

    @classmethod
    def of(cls, points: np.ndarray, labels: np.ndarray) -> Centres:
        sizes = np.bincount(labels)
        numbers = np.flatnonzero(sizes).tolist()
        if len(labels) > _MOST_PIXELS:
            each = _MOST_PIXELS // len(numbers)
            some = [np.flatnonzero(labels == n)[spread_sample(sizes[n], each)] for n in numbers]
            rows = np.sort(np.concatenate(some))
            points, labels = points[rows], labels[rows]
        means = group_means(points, labels, len(sizes))
        return cls({n: int(sizes[n]) for n in numbers}, {n: means[n] for n in numbers})

    def cost(self, fork: Tree) -> float:
        """What joining a fork's two branches adds to the sum of squares."""
        (m, a), (n, b) = (self._pooled(leaves(branch)) for branch in fork)
        return float(((a - b) ** 2).sum()) * m * n / (m + n)

    def grown(self) -> Tree:
        """Ward's tree."""
        trees: list[Tree] = list(self.sizes)
        sizes, means = np.array([*self.sizes.values()], float), np.array([*self.means.values()])
        while len(trees) > 1:
            cost = cdist(means, means, "sqeuclidean") / np.add.outer(1 / sizes, 1 / sizes)
            cost[np.tril_indices(len(trees))] = np.inf
            a, b = divmod(int(cost.argmin()), len(trees))
            trees[a] = trees[a], trees.pop(b)
            means[a] = np.average(means[[a, b]], axis=0, weights=sizes[[a, b]])
            sizes[a] += sizes[b]
            sizes, means = np.delete(sizes, b), np.delete(means, b, axis=0)
        return trees[0]

    def cuts(self) -> list[list[list[int]]]:
        """For 1, 2, … groups down that tree, the regions of each group."""
        levels = [[self.grown()]]
        while len(levels) < len(self.sizes):
            fork = max((one for one in levels[-1] if isinstance(one, tuple)), key=self.cost)
            levels.append([one for one in levels[-1] if one != fork] + list(fork))
        return [list(map(leaves, level)) for level in levels]

    def _pooled(self, numbers: list[int]) -> tuple[int, np.ndarray]:
        sizes = [self.sizes[n] for n in numbers]
        return sum(sizes), np.average([self.means[n] for n in numbers], axis=0, weights=sizes)


def leaves(tree: Tree) -> list[int]:
    return [*leaves(tree[0]), *leaves(tree[1])] if isinstance(tree, tuple) else [tree]


def forks(tree: Tree) -> Iterator[Tree]:
    """The tree's inner nodes from left to right. Each lies between two successive leaves."""
    if isinstance(tree, tuple):
        yield from forks(tree[0])
        yield tree
        yield from forks(tree[1])


def twigs(tree: Tree) -> list[Tree]:
    """The forks that join two single regions."""
    return [fork for fork in forks(tree) if not any(isinstance(b, tuple) for b in fork)]


def grafted(tree: Tree, leaf: int, branch: Tree | None) -> Tree:
    """The tree with a branch in place of a leaf, or with the leaf removed."""
    if not isinstance(tree, tuple):
        return branch if tree == leaf else tree
    kept = tuple(one for old in tree if (one := grafted(old, leaf, branch)) is not None)
    return kept if len(kept) == 2 else kept[0]


def branches(tree: Tree, height: Callable[[Tree], float]) -> np.ndarray:
    """Forks × 4 corners × (height, place among the leaves): the lines of a dendrogram."""
    places, lines = {leaf: place for place, leaf in enumerate(leaves(tree))}, []

    def draw(node: Tree) -> tuple[float, float]:
        if not isinstance(node, tuple):
            return 0.0, places[node]
        a, b = draw(node[0]), draw(node[1])
        top = max(height(node), 1.05 * max(a[0], b[0]))
        lines.append([a, (top, a[1]), (top, b[1]), b])
        return top, (a[1] + b[1]) / 2

    draw(tree)
    return np.array(lines, float).reshape(-1, 4, 2)


def contacts(labels: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """How often each two labels lie side by side."""
    here, there = pairs_of(neighbours, spread_sample(len(labels), _MOST_PIXELS))
    size = int(labels.max()) + 1
    counts = np.bincount(labels[here] * size + labels[there], minlength=size**2).reshape(size, size)
    return counts + counts.T


def mingled_groups(labels: np.ndarray, neighbours: np.ndarray) -> list[list[int]]:
    """Groups of labels that form no patches among themselves."""
    met = contacts(labels, neighbours).astype(float)
    ends = np.diag(met)[:, None] + met  # of the pairs within two labels, those that start in each
    by_chance = ends * ends.T / np.maximum(ends + ends.T, 1)
    group = connected_components((met > (1 - _MINGLED) * by_chance) & (by_chance > 0))[1]
    groups = [np.flatnonzero(group == one).tolist() for one in np.unique(group)]
    return [members for members in groups if len(members) > 1]
