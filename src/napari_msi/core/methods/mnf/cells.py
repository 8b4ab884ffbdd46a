"""Scattered cells: pixels that are unlike their neighbours, but like each other."""

from __future__ import annotations

import numpy as np

from napari_msi.core.base.chunks import row_chunks, spread_sample
from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.methods.mnf.axes import FEW_PIXELS, RARE, VISIBLE, Whitened, pairs_of

_ODD_PIXELS, _WIDE_AXES = 48, 6  # where the searches start
_ROUNDS = 8
_SAME_KIND = 0.75  # of the pixels in either of two groups lie in both
_BAND = 0.15  # of the way from the rest to the cells, to either side of where pixels are counted
_MOST_IN_VALLEY = 0.5  # halfway, for each pixel at the cells' centre; noise has more than 1
_LEAST_RISE = 3.0  # in noise deviations, over all the ions that rise but the one that rises most
_SURE = 4.0  # standard errors, for an ion to count as rising


def find_cells(whitened: Whitened) -> list[np.ndarray]:
    """The rows of each kind of scattered cell.

    A kind has more than a few pixels, a gap between them and all others, and several ions that
    rise. Hot pixels fail the first test, noise that ions share the second, and an ion that varies
    round the detection limit the third.
    """
    turn = whitened.turn[:, whitened.agreement < VISIBLE].astype(np.float32)
    if not turn.size:
        return []
    unshared = whitened.white @ turn
    spectra = turn.T * whitened.deviation
    wide = np.linalg.svd(spectra, full_matrices=False)[0][:, :_WIDE_AXES].T
    lengths = np.vecdot(unshared, unshared)
    # Among the longest fiftieth too, since hot pixels may take all the first places.
    longest = np.argsort(-lengths)[: max(len(lengths) // 50, _ODD_PIXELS)]
    odd = np.union1d(longest[: _ODD_PIXELS // 2], longest[spread_sample(len(longest), _ODD_PIXELS)])
    least = max(FEW_PIXELS, int(RARE * len(unshared))) + 1
    if len(unshared) < 2 * least:
        return []
    along = np.vstack([unshared[odd], wide, -wide]).astype(np.float32) @ unshared.T
    is_member = along >= np.partition(along, -least, axis=1)[:, -least, None]
    halves = along[len(odd) :] > 0  # for a kind that is common
    is_member, in_valley = _search(unshared, np.vstack([is_member, halves]))
    sizes = is_member.sum(axis=1)
    is_kind = (sizes >= least) & (sizes <= 0.6 * len(unshared)) & (in_valley < _MOST_IN_VALLEY)
    filters = (turn.T / whitened.deviation) @ whitened.axes
    kinds, judged, is_taken = list[np.ndarray](), list[np.ndarray](), np.zeros(len(unshared), bool)
    for search in np.flatnonzero(is_kind)[np.argsort(in_valley[is_kind], kind="stable")]:
        members = is_member[search]
        if is_taken[members].mean() > 0.5 or any(_are_alike(members, one) for one in judged):
            continue
        judged.append(members)
        rise = _rise(whitened, members)
        if np.linalg.norm(np.sort(rise)[:-1]) <= _LEAST_RISE:
            continue
        # The same pixels must be found without the ion that tells them apart best.
        offset = unshared[members].mean(axis=0)
        best = filters[:, np.argmax(offset @ filters * whitened.values[members].mean(axis=0))]
        blind = unshared - np.outer(unshared @ best, best / (best @ best)).astype(np.float32)
        [again], [valley] = _search(blind, members[None])
        if valley < _MOST_IN_VALLEY and _are_alike(members, again):
            kinds.append(np.flatnonzero(members & ~is_taken))
            is_taken |= members
    return kinds


def with_cells(partners: np.ndarray, kinds: list[np.ndarray]) -> np.ndarray:
    """Pair each cell with other cells of its kind, and with no pixel outside that kind."""
    partners, rng = partners.copy(), np.random.default_rng(0)
    partners[np.isin(partners, np.concatenate(kinds))] = -1
    for rows in kinds:
        steps = rng.integers(1, len(rows), (len(rows), partners.shape[1]))
        partners[rows] = rows[(np.arange(len(rows))[:, None] + steps) % len(rows)]
    return partners


def _search(points: np.ndarray, is_member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two-means from each start: its members, and the relative density in the gap below them."""
    lengths = np.vecdot(points, points)

    def settle(searches: slice) -> tuple[np.ndarray, np.ndarray]:
        members = is_member[searches].copy()
        along, moving = np.empty(members.shape, np.float32), np.arange(len(members))
        for _ in range(_ROUNDS):
            along[moving] = found = _along(points, lengths, before := members[moving])
            members[moving] = after = found > 0.5
            moving = moving[(after != before).any(axis=1)]
        halfway, central = ((np.abs(along - at) < _BAND).sum(axis=1) for at in (0.5, 1))
        return members, (halfway + 1) / (central + 1)

    members, valleys = zip(*map_chunks(settle, row_chunks(len(is_member), 1, 24)), strict=True)
    return np.concatenate(members), np.concatenate(valleys)


def _are_alike(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return bool((ours & theirs).sum() > _SAME_KIND * (ours | theirs).sum())


def _along(points: np.ndarray, lengths: np.ndarray, is_member: np.ndarray) -> np.ndarray:
    """Searches × pixels: the place between the others' mean, at 0, and the members', at 1."""
    weights = is_member.astype(np.float32)
    sizes = weights.sum(axis=1, keepdims=True).clip(2, len(points) - 1)
    along = weights @ points @ points.T
    # Without its own part in the sum, or any few pixels would seem to stand apart.
    along -= weights * lengths
    within = np.vecdot(along, weights)[:, None]
    inside = within / sizes
    outside = (along.sum(axis=1, keepdims=True) - within) / (len(points) - sizes)
    along -= outside
    along /= np.where(inside > outside, inside - outside, np.inf)
    return along


def _rise(whitened: Whitened, is_member: np.ndarray) -> np.ndarray:
    """How far each ion lies above the pixels beside the members; 0 unless it surely does."""
    first, second = pairs_of(whitened.partners)
    crosses = is_member[first] != is_member[second]
    if not crosses.any():
        return np.zeros(1)
    first, second = first[crosses], second[crosses]
    cell, beside = (np.where(is_member[first], *two) for two in ((first, second), (second, first)))
    chosen = spread_sample(len(cell), 2000)
    rise = (whitened.values[cell[chosen]] - whitened.values[beside[chosen]]).mean(axis=0)
    return rise * (rise > _SURE / np.sqrt(is_member.sum()))
