"""Trying every turn, mirror image, scale and shift, coarsely.

The two pictures share no colours, but their edges run the same way. So each becomes a field of
edge directions, and one Fourier transform compares the fields at all shifts.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_msi.core.base.parallel import map_chunks
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.registration.pictures import (
    Pyramid,
    Template,
    affine,
    blurred,
    moved,
)

CELLS = 56  # across the section's diagonal
# Half a step of either moves the section's corners by a cell and a half, which is tolerated.
_N_TURNS, SCALE_STEP = 60, 1.11
_FAINTEST_EDGE = 1.0  # of 255 grey levels, from cell to cell; glass stays below it
APART = 0.06  # of the diagonal: placements that differ by less are one


def cell_size(template: Template) -> float:
    return max(template.diagonal / CELLS, 1.0)


def candidates(
    template: Template, stain: Pyramid, scales: Sequence[float], count: int, progress: Progress
) -> list[np.ndarray]:
    """Distinct maps from section to scan, best first. A scale is scan pixels per pixel."""
    step = cell_size(template)
    channels, counts, to_section = template.at(step)
    field = _directions(channels, 0.0, counts) * counts
    poses = [_turned(field, turn, mirror) for mirror in (1, -1) for turn in range(_N_TURNS)]
    from_section = np.linalg.inv(to_section)

    def best_shifts(scale: float) -> list[tuple[float, np.ndarray]]:
        image, to_scan = stain.exactly(scale * step)
        target, side = _directions(image, _FAINTEST_EDGE), len(poses[0][0])
        shape = [fft.next_fast_len(n + side) for n in target.shape]
        spectrum, found = fft.fft2(target, shape).conj(), []
        for turned, to_turned in poses:
            own = fft.fft(fft.fft(turned, shape[0], axis=0), shape[1], axis=1)
            own *= spectrum
            agreement = fft.fft2(own, norm="forward", overwrite_x=True).real
            peak = np.array(np.unravel_index(agreement.argmax(), shape))
            shift = affine(np.eye(2), np.where(peak < target.shape, peak, peak - shape))
            found.append((float(agreement[*peak]), to_scan @ shift @ to_turned @ from_section))
        return found

    stain.at(max(scales) * step)  # the threads then only read its levels
    found = [one for some in map_chunks(best_shifts, scales, progress, "Searching") for one in some]
    ranked = [matrix for _, matrix in sorted(found, key=lambda one: -one[0])]
    return [ranked[place] for place in unlike(template, ranked, count)]


def unlike(template: Template, ranked: Sequence[np.ndarray], count: int) -> list[int]:
    """The indices of the first few maps that each differ from all before them."""
    pixels = np.argwhere(template.is_measured)
    probes, kept = pixels[:: max(len(pixels) // 50, 1)], list[int]()
    seen = np.empty((0, *probes.shape))
    for place, matrix in enumerate(ranked):
        there = moved(matrix, probes)
        reach = APART * template.diagonal * np.sqrt(abs(np.linalg.det(matrix)))
        if (np.linalg.norm(seen - there, axis=2).mean(axis=1) > reach).all():
            kept.append(place)
            seen = np.concatenate([seen, there[None]])
            if len(kept) == count:
                break
    return kept


def _directions(image: np.ndarray, floor: float, counts: np.ndarray | None = None) -> np.ndarray:
    """Complex numbers at twice each edge's angle, so that which side is darker does not matter.

    Their length nears one for any edge that stands out from those around it.
    """
    down, across = np.gradient(blurred(image, 0.5), axis=(0, 1))
    doubled = blurred(((down + 1j * across) ** 2).sum(axis=2), 0.7)
    energy = blurred((down**2 + across**2).sum(axis=2), 0.7)
    if counts is None:  # a geometric mean, or one strong edge would drown those round it
        usual = np.exp(blurred(np.log(energy + floor**2), CELLS / 12))
    else:
        usual = np.median(energy[counts])
    return (doubled / (energy + usual / 2 + floor**2 + 1e-12)).astype(np.complex64)


def _turned(field: np.ndarray, turn: int, mirror: int) -> tuple[np.ndarray, np.ndarray]:
    """The field in a square that holds it at any angle, and the map into that square."""
    angle, side = 2 * np.pi * turn / _N_TURNS, int(np.hypot(*field.shape)) + 1
    cos, sin = np.cos(angle), np.sin(angle)
    linear = np.array([[cos, -sin], [sin, cos]]) @ np.diag([1, mirror])
    matrix = affine(linear, (side - 1) / 2 - linear @ (np.array(field.shape) - 1) / 2)
    source = field if mirror == 1 else field.conj()
    turned = ndimage.affine_transform(
        source, np.linalg.inv(matrix), output_shape=(side, side), order=1, mode="grid-constant"
    )
    return (turned * np.exp(2j * angle)).astype(np.complex64), matrix
