"""Side lobes: the ripples that a Fourier transform leaves on both sides of every peak.

Small peaks on both sides of the tallest ones, with the same images, show that an instrument leaves
lobes, and how tall they are. All its peaks have that one shape. So a peak is a lobe if the ions
round it explain both its height and its image. An ion that lies in a series of lobes (a train) is
taller than they are, or has an image of its own.
"""

from typing import NamedTuple

import numpy as np

from napari_msi.core.spectra.peaks import nearest

_LEAST_SPECTRA = 10
_TALLEST = 0.3  # of the peak: without apodisation the first lobe is 0.22, and noise adds to that
_FARTHEST_FIRST = 0.15  # Da; isotopes of multiply charged ions can look like twins beyond this
_LEAST_CORRELATION = 0.8  # of a clear lobe with its parent peak
_SLACK = 2.0  # how much a lobe may exceed what is predicted for it
_VOTERS, _LEAST_LOBED = 10, 2 / 3  # of the tallest peaks; the odd one loses a lobe to picking
_LEAST_RISE = 1.5  # over its neighbours: more than sampling makes one lobe of a train differ
# The share by which a lobe varies on its own, and one whose window takes in its peak's flank.
_VARIATION, _FIRST_VARIATION = 0.05, 0.2
_WIDEST_GAP = 8.0  # in first lobes' distances: on a steep flank, only the odd lobe is picked
_MOST_PARENTS = 8  # the ions whose images may explain a lobe
_SPECTRA_PER_PARENT = 5  # with fewer, any image would fit
_NEIGHBOURS = 4  # the lobes to each side that show the noise


class _Twins(NamedTuple):
    """The first lobes of one peak."""

    parent: int
    distance: float
    area: float  # share × distance, which no later lobe exceeds: the slowest fade as 1 / d


def find_lobes(mz: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Which peaks are side lobes. `table` is spectra × peaks, as heights, for a sample."""
    none = np.zeros(len(mz), bool)
    if len(table) < _LEAST_SPECTRA or len(mz) < 3:
        return none
    heights = np.ascontiguousarray(table.T, np.float64)
    size = heights.std(axis=1) + 1e-30
    gaps = np.diff(mz, prepend=0, append=np.inf)
    flanked = np.maximum(gaps[:-1], gaps[1:])  # within this, a peak has another on each side
    is_free = _rises_above(heights, np.cumsum(gaps[:-1] > _FARTHEST_FIRST))
    candidates = np.flatnonzero(is_free & (flanked < _FARTHEST_FIRST)).tolist()
    twins = [one for peak in candidates if (one := _twins(peak, mz, heights)) is not None]
    if not twins:
        return none
    parents, distance, area = map(np.array, zip(*twins, strict=True))
    # Fine structure gives an isotope twins too, but not its taller parent. Every peak has lobes.
    tall = np.flatnonzero(is_free & (size >= size[parents].min()))
    tall = tall[np.argsort(-size[tall])[:_VOTERS]]
    own_distance = distance[nearest(mz[parents], mz[tall])]
    if np.mean(flanked[tall] < _WIDEST_GAP * own_distance) <= _LEAST_LOBED:
        return none
    # Peaks widen as m/z to the power 1.5 in an Orbitrap, and 2 in FT-ICR.
    scale = (mz / mz[parents[nearest(mz[parents], mz)]]) ** 1.75
    spacing, area = (_local_median(v)[nearest(mz[parents], mz)] * scale for v in (distance, area))
    train = np.cumsum(np.diff(mz, prepend=0) > _WIDEST_GAP * spacing)
    # First by height alone, to learn what the ions leave unexplained in an ordinary lobe.
    trains = _Trains(mz, heights, size, area, train)
    is_lobe, rest = trains.explained(np.full(len(mz), np.inf))
    if not is_lobe.any():
        return none
    closest = nearest(mz[is_lobe], mz)
    noise = _local_median(rest[is_lobe])[closest]
    noise = np.maximum(noise, size * _local_median(rest[is_lobe] / size[is_lobe])[closest])
    return trains.explained(noise)[0]


def _rises_above(heights: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Which peaks rise above their train. An isotope may have no other sign of being an ion."""
    n_seen = np.maximum(np.count_nonzero(heights, axis=1), 1)
    variance = (heights**2).sum(axis=1) / n_seen - (heights.sum(axis=1) / n_seen) ** 2
    size, around = np.sqrt(np.maximum(variance, 0)), np.zeros(len(train))
    for apart in (1, 2):
        is_same = train[apart:] == train[:-apart]
        around[apart:] = np.maximum(around[apart:], size[:-apart] * is_same)
        around[:-apart] = np.maximum(around[:-apart], size[apart:] * is_same)
    return size > _LEAST_RISE * around


def _twins(parent: int, mz: np.ndarray, heights: np.ndarray) -> _Twins | None:
    def first_lobe(side: int) -> tuple[float, float] | None:
        for peak in (parent + side, parent + 2 * side):  # an ion may lie on the very first
            if 0 <= peak < len(mz) and (is_seen := heights[peak] != 0).sum() >= _LEAST_SPECTRA:
                (lobe, shared), (_, own) = np.cov(heights[[peak, parent]][:, is_seen])
                if _TALLEST * own > shared > _LEAST_CORRELATION * np.sqrt(lobe * own):
                    return abs(mz[peak] - mz[parent]), shared / own
        return None

    left, right = first_lobe(-1), first_lobe(1)
    if left is None or right is None:
        return None
    (near, tall), (far, other) = sorted([left, right])
    # Twins lie alike, or one is the next in its train, and a lobe fades no faster than 1 / d³.
    is_twin = far < 2.2 * near and 1 / _SLACK < tall / other < _SLACK * (far / near) ** 3
    if not is_twin or far > 2 * _FARTHEST_FIRST:
        return None
    return _Twins(parent, near, max(tall * near, other * far))


class _Trains(NamedTuple):
    mz: np.ndarray
    heights: np.ndarray  # peaks × spectra
    size: np.ndarray  # each peak's deviation over the spectra, which no baseline adds to
    area: np.ndarray  # of the lobes that each peak would have
    train: np.ndarray  # peaks that follow each other as closely as lobes do share a number

    def explained(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which peaks the taller ions explain, and the size of what they leave over."""
        mz, heights, size, area, train = self
        is_lobe, rest = np.zeros(len(mz), bool), size.copy()
        ions, n_ions = np.zeros(len(mz), int), 0
        has_ion, is_ion = np.zeros(train[-1] + 1, bool), _rises_above(heights, train)
        for peak in np.argsort(-size):
            if n_ions and not is_ion[peak]:
                taller = ions[:n_ions]
                share = area[taller] / np.abs(mz[taller] - mz[peak])
                strongest = np.argsort(-share * size[taller])[:_MOST_PARENTS]
                parents, share = taller[strongest], share[strongest]
                fitted, rest[peak], is_low = _fit(heights[peak], heights[parents], share)
                variation = _FIRST_VARIATION if abs(parents[0] - peak) <= 2 else _VARIATION
                is_lobe[peak] = (
                    is_low
                    and rest[peak] < _SLACK * max(noise[peak], variation * fitted)
                    and size[peak] < _SLACK * _TALLEST * size[parents].max()
                    and (has_ion[train[peak]] or fitted > _LEAST_CORRELATION * size[peak])
                )
            if not is_lobe[peak]:
                ions[n_ions], n_ions = peak, n_ions + 1
                has_ion[train[peak]] = True
        return is_lobe, rest


def _fit(own: np.ndarray, parents: np.ndarray, share: np.ndarray) -> tuple[float, float, bool]:
    """What the parents' images explain and leave over, and whether lobes can be that tall.

    A lobe has no centroid where it is faint or merges with the next, so zeros are passed over.
    """
    own, parents = own[own != 0], parents[:, own != 0]
    if len(own) < _LEAST_SPECTRA:
        return 0.0, 0.0, bool(own.sum() < _SLACK * (share @ parents).sum())
    own, parents = own - own.mean(), parents - parents.mean(axis=1, keepdims=True)
    expected = share @ parents.std(axis=1)
    parents = parents[: len(own) // _SPECTRA_PER_PARENT]
    fitted = np.linalg.lstsq(parents @ parents.T, parents @ own, rcond=None)[0] @ parents
    rest = np.sqrt(np.sum((own - fitted) ** 2) / (len(own) - len(parents) - 1))
    by_chance = rest * np.sqrt(len(parents) / len(own))
    return fitted.std(), rest, fitted.std() < _SLACK * (expected + by_chance)


def _local_median(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, _NEIGHBOURS, "symmetric")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
