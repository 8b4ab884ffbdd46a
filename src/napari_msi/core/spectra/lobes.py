"""Side lobes: the ripples that a Fourier transform leaves on both sides of a strong peak.

A lobe is a fixed small share of its peak in every pixel, has a twin on the other side, and belongs
to a train that fades with distance. An ion that lies in such a train is taller than the train, or
has an image of its own.
"""

from __future__ import annotations

import numpy as np

_LEAST_SPECTRA = 10
_TALLEST = 0.3  # of the peak: without apodisation the first lobe is 0.22, and noise adds to that
_FARTHEST_FIRST = 0.15  # Da; isotopes of multiply charged ions can look like twins beyond this
_FAITHFUL = 0.8  # the first lobes' correlation with their peak
_SLACK = 2.0  # how much a lobe may exceed what the lobes before it predict


def find_lobes(mz: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Which peaks are side lobes. `table` is spectra × peaks, as heights, for a sample."""
    is_lobe = np.zeros(len(mz), bool)
    if len(table) < _LEAST_SPECTRA or len(mz) < 3:
        return is_lobe
    centred = table - table.mean(axis=0, dtype=np.float64)
    size = np.linalg.norm(centred, axis=0)
    is_taller = _TALLEST * size[1:-1] > np.maximum(size[:-2], size[2:])
    is_close = np.maximum(np.diff(mz)[1:], np.diff(mz)[:-1]) < _FARTHEST_FIRST
    parents = np.flatnonzero(is_taller & is_close) + 1
    for parent in parents[np.argsort(-size[parents])]:
        if not is_lobe[parent]:
            is_lobe[_lobes_of(parent, mz, centred, size)] = True
    return is_lobe


def _lobes_of(parent: int, mz: np.ndarray, centred: np.ndarray, size: np.ndarray) -> list[int]:
    def against_parent(peak: int) -> tuple[float, float, float]:
        """A peak's distance, its share of the parent, and the size of what that leaves over."""
        share = centred[:, peak] @ centred[:, parent] / size[parent] ** 2
        rest = np.sqrt(max(size[peak] ** 2 - (share * size[parent]) ** 2, 0))
        return abs(mz[peak] - mz[parent]), share, rest

    def first_lobe(side: int) -> tuple[float, float, float] | None:
        for peak in (parent + side, parent + 2 * side):  # an ion may lie on the very first
            if 0 <= peak < len(mz):
                found = against_parent(peak)
                if _TALLEST * size[parent] > found[1] * size[parent] > _FAITHFUL * size[peak]:
                    return found
        return None

    left, right = first_lobe(-1), first_lobe(1)
    if left is None or right is None:
        return []
    (near, tall, noise), (far, other, other_noise) = sorted([left, right])
    # Twins lie alike, or one is the next in its train, and a lobe fades no faster than 1 / d³.
    is_twin = far < 2.2 * near and 1 / _SLACK < tall / other < _SLACK * (far / near) ** 3
    if not is_twin or far > 2 * _FARTHEST_FIRST:
        return []
    lobes, noise = [], max(noise, other_noise)
    for side in (-1, 1):
        peak, last, last_rest = parent + side, 0.0, noise
        while 0 <= peak < len(mz):
            distance, share, rest = against_parent(peak)
            if distance > last + 2.5 * far:
                break
            # No lobes fade more slowly than those without apodisation, as 1 / d.
            expected = max(tall * near, other * far) / distance
            error = rest / size[parent] / np.sqrt(len(centred))
            is_own = rest > _SLACK * max(last_rest, 0.2 * expected * size[parent])
            if share < _SLACK * expected + 3 * error and not is_own:
                lobes.append(peak)
                last, last_rest = distance, max(rest, last_rest / _SLACK**0.25)
            peak += side
    return lobes
