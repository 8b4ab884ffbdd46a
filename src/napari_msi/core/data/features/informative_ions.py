"""Which ions are informative: their spatial structure, and their share off the tissue."""

from collections.abc import Callable, Mapping

import numpy as np

from napari_msi.core.base.chunks import budget_sample, spread_sample
from napari_msi.core.data.features.origin import Origin
from napari_msi.core.data.features.raw import RawRows
from napari_msi.core.data.pixels.layout import Pixels

_SAMPLE_VALUES = 4_000_000
_CHANCE = 4.0  # standard errors: noise among thousands of ions seldom reaches that
_ALIKE = 0.3  # a correlation with another ion that noise does not reach


def spatial_structure(raw: RawRows, layout: Pixels) -> tuple[np.ndarray, float]:
    """Each ion's correlation between neighbouring pixels, and the most that noise reaches.

    Raw values, since normalising would print the total's structure onto noise.
    """
    following = layout.neighbours(sides=[1, 3])
    if len(pairs := np.flatnonzero(following >= 0)) < 2:
        return np.full(raw.shape[1], np.nan), np.inf
    some = budget_sample((len(pairs), raw.shape[1]), _SAMPLE_VALUES, 500)
    first, side = np.divmod(pairs[some], 2)
    own, beside = (_unit(raw[rows]) for rows in (first, following[first, side]))
    return np.einsum("ij,ij->j", own, beside), _CHANCE / np.sqrt(len(some))


def off_tissue(
    sections: Mapping[str, RawRows],
    tissue_in: Callable[[str], np.ndarray],
    origin: Origin,
    *,
    is_grid: bool,
) -> np.ndarray:
    """Each ion's mean off the tissue, over the sum of that and its mean on it; NaN if unknown."""
    sums = np.zeros((2, next(iter(sections.values())).shape[1]))
    for name, raw in sections.items():
        some = budget_sample(raw.shape, _SAMPLE_VALUES // len(sections), 300)
        if (off := (origin.background or {}).get(name)) is not None:
            sums += off, raw[some].mean(axis=0)
        elif origin.mask is None and not is_grid:
            is_tissue = tissue_in(name)
            if not is_tissue.all():
                sides = np.flatnonzero(~is_tissue), np.flatnonzero(is_tissue)
                sums += [raw[own[spread_sample(len(own), len(some))]].mean(axis=0) for own in sides]
    off, on = sums.clip(0)
    return np.divide(off, off + on, out=np.full(len(off), np.nan), where=off + on > 0)


def noise_and_matrix(
    raw: RawRows, layout: Pixels, table: np.ndarray, off: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which ions show nothing, and which are stronger off the tissue, by their `off_tissue`."""
    structure, by_chance = spatial_structure(raw, layout)
    is_matrix, is_noise = off > 0.5, structure < by_chance
    # Scattered single cells have no structure either, but several ions that go together.
    sample = _unit(table[budget_sample(table.shape, 10**7, 500)])
    for ion in np.flatnonzero(is_noise):
        similarity = np.delete(sample[:, ion] @ sample, ion)
        is_noise[ion] = similarity.max(initial=0) < max(
            _ALIKE, 1.5 * _CHANCE / np.sqrt(len(sample))
        )
    return is_noise & ~is_matrix & np.isfinite(by_chance), is_matrix


def _unit(values: np.ndarray) -> np.ndarray:
    """Square roots, which tame hot pixels, centred and of unit length."""
    roots = np.sqrt(np.asarray(values).clip(0), dtype=np.float64)
    roots -= roots.mean(axis=0)
    return roots / np.maximum(np.linalg.norm(roots, axis=0), 1e-9 * np.abs(roots).max() + 1e-300)
