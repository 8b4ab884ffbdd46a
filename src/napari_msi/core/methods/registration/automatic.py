"""From a coarse search to one placement, and how far it stands out from the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.registration import search
from napari_msi.core.methods.registration.agreement import Agreement
from napari_msi.core.methods.registration.deformation import misfit
from napari_msi.core.methods.registration.pictures import Pyramid, Template, affine

_N_CANDIDATES, _N_FINALISTS, _N_SLIDES = 60, 8, 36
_JUDGED_CELLS, _FINEST_CELLS = 120, 300  # across the diagonal; finer only costs time


@dataclass(frozen=True)
class Match:
    matrix: np.ndarray  # from the section's pixels to the scan's
    score: float
    rival: float  # the score of the best placement that is clearly another
    misfit: Callable[[np.ndarray], np.ndarray]  # of the tissue's pixels, those that are displaced


def best_match(
    template: Template,
    overview: Pyramid,
    scales: Sequence[float],
    detail: Callable[[np.ndarray], Pyramid],
    progress: Progress,
) -> Match:
    """`detail` gives the stain round a placement, finer than the overview may have it."""
    found = search.candidates(template, overview, scales, _N_CANDIDATES, progress.part(0, 0.5))
    coarse = Agreement(template, search.cell_size(template))
    climbed = []
    for done, matrix in enumerate(found):
        progress(0.5 + 0.2 * done / len(found), "Comparing placements")
        climbed.append(coarse.climb(overview, matrix, 10))
    judge, finalists = _agreement(template, _JUDGED_CELLS), []
    for done, (_, matrix) in enumerate(_best(template, climbed, _N_FINALISTS)):
        progress(0.7 + 0.2 * done / _N_FINALISTS, "Comparing placements")
        matrix = coarse.climb(overview, matrix, 15)[1]
        matrix = judge.climb(overview, matrix, 15)[1]
        finalists.append(judge.climb(overview, matrix, 0))
    (score, matrix), *others = _best(template, finalists, 2)
    # A match along one straight edge has no second peak, but loses little by sliding along it.
    slid = [judge.climb(overview, one, 0) for one in _slid(template, matrix)]
    rival = max(other for other, _ in [*others, *slid])
    stain = detail(matrix)
    for agreement in (judge, _agreement(template, _FINEST_CELLS, has_margin=True)):
        progress(0.9, "Refining the placement")
        matrix = agreement.climb(stain, matrix, 30)[1]
    return Match(matrix, score, rival, partial(misfit, judge, stain, matrix))


def least_scale(template: Template) -> float:
    """The smallest scale to try. Below it the scan is upsampled, and its blur fits anything."""
    return 1 / max(template.diagonal / _JUDGED_CELLS, 1.0)


def _slid(template: Template, matrix: np.ndarray) -> list[np.ndarray]:
    angles = np.linspace(0, 2 * np.pi, _N_SLIDES, endpoint=False)
    shifts = np.c_[np.cos(angles), np.sin(angles)] * search.APART * template.diagonal
    return [matrix @ affine(np.eye(2), shift / template.sides) for shift in shifts]


def _agreement(template: Template, n_cells: int, *, has_margin: bool = False) -> Agreement:
    return Agreement(template, max(template.diagonal / n_cells, 1.0), has_margin=has_margin)


def _best(
    template: Template, scored: list[tuple[float, np.ndarray]], count: int
) -> list[tuple[float, np.ndarray]]:
    ranked = sorted(scored, key=lambda one: -one[0])
    return [ranked[place] for place in search.unlike(template, [m for _, m in ranked], count)]
