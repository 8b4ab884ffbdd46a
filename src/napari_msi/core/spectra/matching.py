"""Finding the same ion in the peak lists of several sections."""

from collections.abc import Sequence

import numpy as np

from napari_msi.core.spectra.peaks import Peaks, nearest

_SAME_ION = 0.6  # of the peaks' tolerance
_LOOK_BACK = 200
_FARTHEST_OFFSET = 200e-6


def group_peaks(lists: Sequence[Peaks], slack: float = 1.0) -> np.ndarray:
    """Ions × lists: each ion's index in each list, or -1. No ion has two peaks of one list."""
    mz, tolerance = (
        np.concatenate([getattr(p, part) for p in lists]) for part in ("mz", "tolerance")
    )
    owner = np.repeat(np.arange(len(lists)), [len(peaks.mz) for peaks in lists])
    index = np.concatenate([np.arange(len(peaks.mz)) for peaks in lists])
    order = np.argsort(mz, kind="stable")
    reach = slack * _SAME_ION * (tolerance[order][1:] + tolerance[order][:-1]) / 2
    pending = (
        np.split(order, np.flatnonzero(np.diff(mz[order]) > reach) + 1)[::-1] if len(mz) else []
    )
    rows = []
    while pending:
        members = pending.pop()
        if len(set(owner[members].tolist())) < len(members):
            widest = int(np.diff(mz[members]).argmax()) + 1
            pending += [members[widest:], members[:widest]]
        else:
            rows.append(np.full(len(lists), -1))
            rows[-1][owner[members]] = index[members]
    return np.array(rows, np.int64).reshape(-1, len(lists))


def gather(columns: Sequence[np.ndarray], groups: np.ndarray) -> np.ndarray:
    """Ions × lists of values, NaN where a list lacks the ion."""
    pairs = zip(columns, groups.T, strict=True)
    return np.column_stack([np.append(values, np.nan)[index] for values, index in pairs])


def merge_peaks(lists: Sequence[Peaks]) -> Peaks:
    """Every ion once, with a tolerance that covers it in each list."""
    if len(lists) == 1:
        return lists[0]
    groups = group_peaks(lists)
    seen, tolerance = (
        gather([p.mz for p in lists], groups),
        gather([p.tolerance for p in lists], groups),
    )
    mz = np.nanmedian(seen, axis=1)
    return Peaks(
        mz, np.nanmedian(tolerance, axis=1) + np.nanmax(np.abs(seen - mz[:, None]), axis=1)
    )


def typical_offset(lists: Sequence[Peaks]) -> float:
    """The worst list's offset from the first in ppm, if it is enough to split ions; else 0."""
    first, worst = lists[0], 0.0
    for peaks in lists[1:] if len(first.mz) else ():
        gap = np.abs(first.mz[nearest(first.mz, peaks.mz)] - peaks.mz)
        is_near = gap < np.maximum(_FARTHEST_OFFSET * peaks.mz, 3 * peaks.tolerance)
        if (
            is_near.sum() > 0.3 * len(gap)
            and np.median((gap / peaks.tolerance)[is_near]) > _SAME_ION
        ):
            worst = max(worst, 1e6 * np.median((gap / peaks.mz)[is_near]))
    return float(worst)


def chain_matches(
    source: Peaks, target: np.ndarray, max_ppm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Indices into both lists of the longest run of pairs whose offset changes only gradually.

    Wrong pairs have offsets all over the window, so a chain gains nothing by visiting them.
    """
    reach = np.maximum(source.mz * max_ppm * 1e-6, 2 * source.tolerance)
    starts, stops = (np.searchsorted(target, source.mz + side * reach) for side in (-1, 1))
    ours = np.repeat(np.arange(len(source.mz)), stops - starts)
    if not len(ours):
        return ours, ours
    theirs = np.concatenate([np.arange(*span) for span in zip(starts, stops, strict=True)])
    place, offset = np.log(source.mz[ours]), 1e6 * np.log(target[theirs] / source.mz[ours])
    noise = max(12.0, 1e6 * float(np.median(source.tolerance / source.mz)))
    score, previous = np.ones(len(ours)), np.full(len(ours), -1)
    for pair in range(1, len(ours)):
        back = slice(max(pair - _LOOK_BACK, 0), pair)
        # Far apart, as reference masses are, two right pairs may differ by more.
        allowed = noise + 2 * max_ppm * (place[pair] - place[back])
        gains = score[back] - np.abs(offset[pair] - offset[back]) / allowed
        gains[(ours[back] == ours[pair]) | (theirs[back] >= theirs[pair])] = 0
        if gains.max() > 0:
            score[pair], previous[pair] = 1 + gains.max(), back.start + gains.argmax()
    # Between chains that are equally long, the one that moves the peaks least wins.
    chain = [int((score - 1e-3 * np.abs(offset) / max_ppm).argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return ours[chain[::-1]], theirs[chain[::-1]]
