"""Where a placed stain is bent or torn, by block matching: a shift fits it far better there."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.filters import apply_hysteresis_threshold

from napari_msi.core.methods.registration.agreement import Agreement
from napari_msi.core.methods.registration.pictures import Pyramid, coarse_grid, places, resampled

_REACH, _BLOCK, _STRIDE = 12, 19, 3  # in cells
_NEAR = 1.5  # cells; a smaller shift is the ordinary difference between ions and dyes
_FAINT = 0.1  # of the usual energy of edges; a block with less shows nothing
# The gain in Fisher's z that marks a place, and the gain as far as which its mark reaches.
# Intact sections stay near the second.
_CLEAR_GAIN, _SOME_GAIN = 0.15, 0.05


def misfit(
    agreement: Agreement, stain: Pyramid, matrix: np.ndarray, is_tissue: np.ndarray
) -> np.ndarray:
    """The pixels of the tissue that seem displaced. The glass has no edges to judge by."""
    predicted, seen, counts = agreement.edges_compared(stain, matrix, _REACH)
    on_tissue = resampled(is_tissue[..., None] * 1.0, agreement.to_section, counts.shape)[..., 0]
    counts = counts & ndimage.binary_dilation(on_tissue > 0.5, iterations=2)
    predicted, energy = predicted * counts[..., None], np.square(seen).sum(axis=2)
    if not predicted.any():
        return np.zeros_like(is_tissue)
    inner = energy[_REACH:-_REACH, _REACH:-_REACH]
    predicted *= np.sqrt(inner[counts].sum() / np.square(predicted).sum())

    def in_blocks(image: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(image, _BLOCK, mode="constant")[::_STRIDE, ::_STRIDE]

    own = in_blocks(np.square(predicted).sum(axis=2)) + _FAINT * inner[counts].mean()

    def concordance(top: int, left: int) -> np.ndarray:
        """Lin's, since a correlation would match a faint edge with any strong one nearby."""
        box = np.s_[top : top + counts.shape[0], left : left + counts.shape[1]]
        shared = in_blocks(np.einsum("ijc,ijc->ij", predicted, seen[box]))
        return 2 * shared / (own + in_blocks(energy[box] * counts))

    shifts = places((2 * _REACH + 1,) * 2).astype(int)
    z = np.arctanh([concordance(*shift).clip(0, 0.999) for shift in shifts])
    gain = z.max(axis=0) - z[np.hypot(*(shifts - _REACH).T) < _NEAR].max(axis=0)
    gain *= np.sqrt(in_blocks(counts * 1.0).clip(0))  # a block at the rim has fewer cells
    to_blocks = np.linalg.inv(agreement.to_section @ coarse_grid(_STRIDE, (2 - _STRIDE) / 2))
    gain = resampled(gain[..., None], to_blocks, is_tissue.shape)[..., 0] * is_tissue
    return np.asarray(apply_hysteresis_threshold(gain, _SOME_GAIN, _CLEAR_GAIN))
