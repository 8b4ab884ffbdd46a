"""Profile or centroid, judged from the data: headers often get it wrong."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def is_profile(spectra: Sequence[tuple[np.ndarray, np.ndarray]], declared: str | None) -> bool:
    """Profiles are sampled evenly and finely, and their peaks span several points.

    The declaration decides only where the data could be either.
    """
    even, fine, broad = [], [], []
    for mz, intensity in spectra:
        step = np.diff(mz)
        if len(step) < 4:
            continue
        is_even = (np.abs(np.diff(step)) <= 0.2 * step[1:]) & (step[1:] > 0)
        even.append(is_even)
        # Isotopes are evenly spaced too, but far apart.
        fine.append(is_even & (step[1:] < np.maximum(0.3, 5e-4 * mz[2:])))
        centred = intensity - intensity.mean()
        if centred.any():
            broad.append(centred[1:] @ centred[:-1] / (centred @ centred))
    if not even or np.concatenate(even).mean() < 0.3:
        return False
    has_broad_peaks = bool(broad) and np.median(broad) > 0.4
    if np.concatenate(fine).mean() < 0.3:
        return bool(has_broad_peaks and declared == "profile")
    return bool(has_broad_peaks or declared != "centroid")
