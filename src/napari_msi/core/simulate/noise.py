"""What real sections have beyond counting noise, and the single cells that must survive it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from napari_msi.core.simulate.phantom import Chemistry

DETECTION_LIMIT = 8  # counts: a weaker peak is not recorded
_RANGE = 1.3  # the deviation of the ions' log intensities, on top of their own
_OWN_NOISE = 0.15  # of each ion's log intensity, which more counts do not lower
_N_SHARED, _SHARED_NOISE, _SHARING_IONS = 4, 0.35, 0.2  # as crystals favour a class of lipids
_HOT_PIXELS, _HOT_IONS, _HOT_GAIN = 0.002, 0.05, 50.0
_CELL_IONS, _CELL_GAIN = 8, 5.0


def with_real_noise(
    expected: Iterable[np.ndarray], chemistry: Chemistry, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Chunks of expected counts, over a wide range, with shared noise and with hot pixels."""
    parent, n_ions = chemistry.parent, len(chemistry.mz)  # an isotope follows its parent
    levels = rng.lognormal(0, _RANGE, n_ions)[parent]
    loadings = (_SHARED_NOISE * (rng.random((_N_SHARED, n_ions)) < _SHARING_IONS))[:, parent]
    for chunk in expected:
        logged = rng.normal(size=(len(chunk), _N_SHARED)) @ loadings
        logged += rng.normal(0, _OWN_NOISE, chunk.shape)[:, parent]
        counts = chunk * levels * np.exp(logged)
        hot = np.flatnonzero(rng.random(len(chunk)) < _HOT_PIXELS)
        counts[hot] *= np.where(rng.random((len(hot), n_ions)) < _HOT_IONS, _HOT_GAIN, 1)
        yield counts


def with_cells(
    expected: Iterable[np.ndarray],
    chemistry: Chemistry,
    is_cell: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """The same chunks, with a few ions raised in the pixels that are cells."""
    parents = np.unique(chemistry.parent)
    markers = rng.choice(parents, min(_CELL_IONS, len(parents)), replace=False)
    added = (_CELL_GAIN - 1) * chemistry.abundance * np.isin(chemistry.parent, markers)
    start = 0
    for chunk in expected:
        yield chunk + np.outer(is_cell[start : start + len(chunk)], added)
        start += len(chunk)
