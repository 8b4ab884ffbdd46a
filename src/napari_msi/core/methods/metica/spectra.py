"""Independent spectra in a small table of samples: the first step of Rousseau's method."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import linalg
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.metica.contrasts import non_gaussianity

_STARTS = 4


def independent_spectra(
    spectra: np.ndarray, n_components: int, seed: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Weights and sources, largest first: the least Gaussian of a few FastICA runs."""
    centred = spectra - spectra.mean(axis=1, keepdims=True)
    _, singular, axes = linalg.svd(centred, full_matrices=False)
    possible = int(np.count_nonzero(singular > 1e-9 * np.abs(spectra).max()))
    if not possible:
        raise InputError("Every spectrum is flat, so there are no sources. Give more signals.")
    if possible < n_components:
        warn(f"These spectra hold only {possible} source(s), not the {n_components} asked for.")
    white, runs = axes[: min(possible, n_components)].T * np.sqrt(spectra.shape[1]), []
    for start in range(_STARTS):
        progress(start / _STARTS, "Separating sources")
        # Gaussian directions never settle, and any rotation of them serves the tests alike.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            runs.append(FastICA(whiten=False, random_state=seed + start).fit_transform(white).T)

    sources = max(runs, key=lambda run: (non_gaussianity(run, False) ** 2).sum())
    sources = sources * np.where((sources**3).sum(axis=1) < 0, -1, 1)[:, None]
    weights = centred @ sources.T / spectra.shape[1]
    order = np.argsort(-(weights**2).sum(axis=0))
    return weights[:, order], sources[order]
