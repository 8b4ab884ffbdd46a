"""The m/z range that all sections of a study measured.

A file of centroids does not say which range was acquired, and a section may simply lack the
lightest ion of another. So a range counts as cut only where more is missing than chance or one
molecule's isotopes explain.
"""

from collections.abc import Mapping

import numpy as np

from napari_msi.core.base.errors import InputError, listed, warn
from napari_msi.core.base.progress import SILENT
from napari_msi.core.data.sections.spectra import Spectra, runs_in

_LEAST_MISSING = 6  # nominal masses, which is more than the isotopes of one ion fill
_CHANCE = 1e-3


def shared_range(sections: Mapping[str, Spectra], where: str) -> tuple[float, float] | None:
    """None if all sections measured alike. Otherwise there is a warning too."""
    if len(runs_in(sections)) < 2:
        return None
    masses = {name: own for name, one in sections.items() if len(own := _nominal_masses(one))}
    low, high, short = 0.0, np.inf, []
    for name, own in masses.items():
        is_exact = sections[name].is_profile and not sections[name].sampling.is_trimmed
        cuts = [_cut_ends(own, other, is_exact) for other in masses.values()]
        if (is_cut := np.any(cuts, axis=0)).any():
            # The sample of spectra may have missed the ends, so now every spectrum is asked.
            first, last = sections[name].warp(np.array(sections[name].mz_range(SILENT)))
            own = np.union1d(own, np.rint([first, last]))
            is_cut = np.any([_cut_ends(own, other, is_exact) for other in masses.values()], axis=0)
            slack = 0.0 if is_exact else 0.5  # the last ion lies a little further out in others
            low = max(low, first - slack) if is_cut[0] else low
            high = min(high, last + slack) if is_cut[1] else high
            short += [name] if is_cut.any() else []
    if not short:
        return None
    if low >= high:
        raise InputError(
            f"{where} share no m/z range, so they cannot be compared. Make a study for each range."
        )
    warn(
        f"{listed(short)} of {where} were measured over a narrower m/z range than others. What was "
        f"not measured is not zero, so only the range {span_text(low, high)} is used, and is "
        "normalised by itself. For the other ions, leave those sections out."
    )
    return float(low), float(high)


def span_text(low: float, high: float) -> str:
    if high == np.inf:
        return f"above m/z {low:.1f}"
    return f"from m/z {low:.1f} to {high:.1f}" if low else f"below m/z {high:.1f}"


def _nominal_masses(section: Spectra) -> np.ndarray:
    """Those at which a sample of its spectra has any point. A table's zeros were measured too."""
    return np.unique(np.rint(np.concatenate([mz for mz, _ in section.examples()] or [np.zeros(0)])))


def _cut_ends(own: np.ndarray, other: np.ndarray, is_exact: bool) -> np.ndarray:
    """Whether `own` stops short of `other` at the lower end, and at the upper."""
    beyond = np.array([np.sum(other < own[0] - 1), np.sum(other > own[-1] + 1)])
    if is_exact:
        return beyond > 0
    inside = other[(own[0] <= other) & (other <= own[-1])]
    lacking = (np.isin(inside, own, invert=True).sum() + 1) / (len(inside) + 2)
    return (beyond >= _LEAST_MISSING) & (lacking**beyond < _CHANCE)
