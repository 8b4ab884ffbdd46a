"""A made-up tissue with a known truth: its anatomy, its ions and their expected counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_msi.core.spectra.isotopes import CARBON_13_SHIFT

MZ_RANGE = (600.0, 1000.0)
_ISOTOPE_SHARE = 0.15


@dataclass(frozen=True)
class Chemistry:
    """What is common to all sections of one kind of tissue."""

    mz: np.ndarray
    parent: np.ndarray  # the ion whose image each follows: itself, unless it is an isotope
    abundance: np.ndarray  # mean counts
    region_effects: np.ndarray  # regions × ions, logarithmic; row 0 is the background
    source_spectra: np.ndarray  # sources × ions, as multiples of the abundance
    gradient_effects: np.ndarray  # logarithmic

    @classmethod
    def draw(
        cls, rng: np.random.Generator, n_ions: int, n_regions: int, n_sources: int
    ) -> Chemistry:
        n_isotopes = int(_ISOTOPE_SHARE * n_ions)
        n_parents = n_ions - n_isotopes
        # One ion to a slot, so that none hides under another's peak.
        slots = np.linspace(MZ_RANGE[0] + 2, MZ_RANGE[1] - 3, n_parents + 1)
        mz = slots[:-1] + rng.uniform(0, 0.5, n_parents) * np.diff(slots)
        abundance = np.exp(rng.normal(3.6, 0.7, n_parents))
        strongest = np.argsort(-abundance)[:n_isotopes]
        parent = np.concatenate([np.arange(n_parents), strongest])
        mz = np.concatenate([mz, mz[strongest] + CARBON_13_SHIFT])
        abundance = np.concatenate([abundance, 0.45 * abundance[strongest]])

        def sparse(rows: int, share: float) -> np.ndarray:
            return rng.normal(size=(rows, n_parents)) * (rng.random((rows, n_parents)) < share)

        regions = np.vstack(
            [np.where(rng.random(n_parents) < 0.1, 0.5, -3.0), sparse(n_regions, 0.3)]
        )
        sources, gradient = 2 * np.abs(sparse(n_sources, 0.08)), sparse(1, 0.15)[0]
        order = np.argsort(mz)
        columns = parent[order]
        return cls(
            mz[order],
            np.argsort(order)[columns],
            abundance[order],
            regions[:, columns],
            sources[:, columns],
            gradient[columns],
        )


@dataclass(frozen=True)
class Anatomy:
    """One section's pixels, in file order."""

    coordinates: np.ndarray
    labels: np.ndarray  # 0 is the background
    sources: np.ndarray  # pixels × sources, from 0 to 1
    gradient: np.ndarray  # from 0 to 1

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        shape: tuple[int, int],
        n_regions: int,
        n_sources: int,
        margin: float,
    ) -> Anatomy:
        """An oval with a rim and lobes. `margin` is the share of its radius that is background."""
        rows, columns = np.indices(shape)
        y, x = (2 * (rows + 0.5) / shape[0] - 1, 2 * (columns + 0.5) / shape[1] - 1)
        measured = np.abs(x) ** 3 + np.abs(y) ** 3 <= 1

        def ripple() -> np.ndarray:
            coarse = rng.normal(size=(7, 7))
            return 0.07 * ndimage.map_coordinates(coarse, [3 * y + 3, 3 * x + 3], mode="nearest")

        x, y = (x + ripple())[measured], (y + ripple())[measured]
        depth = np.argsort(np.argsort(np.hypot(x, y))) / len(x)  # the share of pixels further in
        tissue = (1 - margin) ** 2
        # Rings of equal-sized regions: one core, one rim, and lobes between them.
        ring = np.minimum(depth / tissue * n_regions, n_regions - 0.5)
        labels = np.where(ring < 1, 1, n_regions)
        between = np.flatnonzero((ring >= 1) & (ring < n_regions - 1))
        angle = (np.arctan2(y, x) + 1.5 * depth + rng.uniform(0, 6.3))[between] % (2 * np.pi)
        labels[between] = 2 + np.argsort(np.argsort(angle)) * (n_regions - 2) // max(len(angle), 1)
        labels[depth >= tissue] = 0

        centres = rng.uniform(-0.6, 0.6, (n_sources, 2))
        distance = np.hypot(x[:, None] - centres[:, 0], y[:, None] - centres[:, 1])
        sources = np.exp(-0.5 * (distance / 0.2) ** 2) * (labels > 0)[:, None]
        gradient = (x - x.min()) / (np.ptp(x) or 1)
        coordinates = np.column_stack([columns[measured], rows[measured], 0 * rows[measured]]) + 1
        return cls(coordinates, labels, sources, gradient)


def expected_counts(
    chemistry: Chemistry, anatomy: Anatomy, rows: slice, contrast: float, blend: float
) -> np.ndarray:
    """Pixels × ions. `contrast` scales the regions' differences, `blend` all that crosses them."""
    labels = anatomy.labels[rows]
    in_tissue = (labels > 0)[:, None]
    effects = chemistry.region_effects[labels] * np.where(in_tissue, contrast, 1)
    effects += (
        blend * in_tissue * np.outer(anatomy.gradient[rows] - 0.5, chemistry.gradient_effects)
    )
    added = blend * anatomy.sources[rows] @ chemistry.source_spectra
    return chemistry.abundance * (np.exp(effects) + added)
