"""Simulated sections: a phantom tissue, measured by a noisy instrument and written as imzML."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.errors import InputError, require_choice, require_count, require_positive
from napari_msi.core.data.sections.section import Section, open_imzml
from napari_msi.core.imzml.writer import write_imzml
from napari_msi.core.simulate import noise
from napari_msi.core.simulate.brain import as_brain, detection_limit
from napari_msi.core.simulate.cores import draw_cores, with_core_factors
from napari_msi.core.simulate.phantom import MZ_RANGE, Anatomy, Chemistry, expected_counts

_GAIN_SPREAD = 0.25
_PROFILE_AXIS = np.linspace(*MZ_RANGE, 20_001)
_PROFILE_RESOLUTION = 8000
_PIXEL_SIZE = (50.0, 50.0)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated section and its truth. Values per pixel are in file order."""

    section: Section
    mz: np.ndarray  # the planted ions
    labels: np.ndarray  # each pixel's region, from 1; 0 is the background
    sources: np.ndarray  # pixels × overlapping sources
    gradient: np.ndarray  # each pixel's place along a gradual change, from 0 to 1
    cells: np.ndarray | None = None  # whether each pixel is a single cell, if any were asked for
    cores: np.ndarray | None = None  # on a tissue array, each pixel's core, from 1


def simulate_section(
    path: str | os.PathLike[str],
    *,
    shape: tuple[int, int] = (48, 64),
    anatomy: str = "lobes",
    n_regions: int = 6,
    n_ions: int = 100,
    n_sources: int = 3,
    contrast: float = 0.8,
    blend: float = 0.5,
    margin: float = 0.0,
    profile: bool = False,
    jitter_ppm: float = 2.0,
    noise_peaks: int = 10,
    real_noise: bool = False,
    cells: float = 0.0,
    random_state: int | None = 0,
) -> Simulation:
    """Write a tissue-like section to `path` and its .ibd, and return it with its truth.

    Counts are Poisson, after a random gain per pixel.

    Parameters
    ----------
    path
        The .imzML file to write.
    shape
        Rows and columns of pixels.
    anatomy
        "lobes" are regions of equal size. A "brain" has families of like tissues, and a detection
        limit that leaves half of the values zero. Its last eight labels are three bands two pixels
        wide, four nuclei of 0.2 % of the tissue each, and scattered cells. "cores" is an array of
        5 × 8 cores with no sources. Each core has its own factor for each ion (log-normal,
        σ = 0.15), and the background between them is measured if `margin` is above 0.
    n_regions
        The number of tissue regions.
    n_ions
        The number of planted ions, isotopes included.
    n_sources
        The number of overlapping sources.
    contrast
        How much the regions differ, as the deviation of their ions' log fold changes.
    blend
        The strength of what crosses the regions' borders: the sources and the gradient.
    margin
        The share of the radius that is background, not tissue.
    profile
        Write profiles of 20,001 points, and not centroids.
    jitter_ppm
        The deviation of each peak's m/z.
    noise_peaks
        Scattered false peaks in each centroided spectrum.
    real_noise
        Add what real data have: a wide range of intensities, a detection threshold, noise that
        several ions share, and hot pixels.
    cells
        The share of the tissue's pixels that are scattered single cells, with a few ions raised.
    random_state
        The same seed gives the same result. None draws a seed.

    Returns
    -------
    Simulation
        The `section`, the planted `mz`, and each pixel's `labels`, `sources` and `gradient`,
        whether it is one of the `cells`, and in which of the `cores` it lies.

    See Also
    --------
    simulate_study

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> len(made.mz)
    20
    """
    for name, count in (("n_regions", n_regions), ("n_ions", n_ions), ("shape", min(shape))):
        require_count(name, count)
    require_count("n_sources", n_sources, 0)
    require_count("noise_peaks", noise_peaks, 0)
    for name, value in (("contrast", contrast), ("blend", blend), ("jitter_ppm", jitter_ppm)):
        require_positive(name, value, or_zero=True)
    if not 0 <= margin < 1:
        raise InputError(f"margin is {margin}. Give a share of the radius, from 0 to below 1.")
    if not 0 <= cells < 1:
        raise InputError(f"cells is {cells}. Give a share of the pixels, from 0 to below 1.")
    require_choice("anatomy", anatomy, ("lobes", "brain", "cores"))
    rng = np.random.default_rng(random_state)
    chemistry = Chemistry.draw(rng, n_ions, n_regions, 0 if anatomy == "cores" else n_sources)
    cores = None
    if anatomy == "cores":
        drawn, cores = draw_cores(rng, shape, n_regions, margin > 0)
    else:
        drawn = Anatomy.draw(rng, shape, n_regions, n_sources, margin)
    limit: float = noise.DETECTION_LIMIT * real_noise
    if anatomy == "brain":
        chemistry, drawn = as_brain(chemistry, drawn, n_regions, rng)
        limit = detection_limit(chemistry, drawn, contrast, blend)
    expected: Iterable[np.ndarray] = (
        expected_counts(chemistry, drawn, rows, contrast, blend)
        for rows in row_chunks(len(drawn.labels), n_ions)
    )
    if cores is not None:
        expected = with_core_factors(expected, chemistry, cores, rng)
    is_cell = None
    if cells:
        is_cell = (rng.random(len(drawn.labels)) < cells) & (drawn.labels > 0)
        expected = noise.with_cells(expected, chemistry, is_cell, rng)
    if real_noise:
        expected = noise.with_real_noise(expected, chemistry, rng)
    instrument = Instrument(profile, jitter_ppm, noise_peaks, limit)
    section = instrument.acquire(Path(path), chemistry.mz, expected, drawn.coordinates, rng)
    truth = drawn.labels, drawn.sources, drawn.gradient, is_cell, cores
    return Simulation(section, chemistry.mz, *truth)


@dataclass(frozen=True)
class Instrument:
    profile: bool
    jitter_ppm: float
    noise_peaks: int
    limit: float = 0.0  # lower counts are not detected

    def acquire(
        self,
        path: Path,
        mz: np.ndarray,
        expected: Iterable[np.ndarray],
        coordinates: np.ndarray,
        rng: np.random.Generator,
    ) -> Section:
        """Measure chunks of expected counts, pixels × ions, into a file."""
        if path.suffix.lower() != ".imzml":
            raise InputError(f"{path} is no name for an imzML file. End it with .imzML.")
        write_imzml(
            path,
            (spectrum for chunk in expected for spectrum in self._measure(mz, chunk, rng)),
            coordinates,
            continuous=self.profile,
            centroided=not self.profile,
            pixel_size=_PIXEL_SIZE,
            polarity="negative",
        )
        return open_imzml(path)

    def _measure(
        self, mz: np.ndarray, expected: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        gain = rng.lognormal(0, _GAIN_SPREAD, (len(expected), 1))
        counts = rng.poisson(expected * gain)
        counts[counts < self.limit] = 0
        seen = mz * (1 + 1e-6 * self.jitter_ppm * rng.normal(size=expected.shape))
        for centres, heights in zip(seen, counts, strict=True):
            if self.profile:
                yield _PROFILE_AXIS, _draw_profile(centres, heights, rng)
                continue
            centres = np.append(centres[heights > 0], rng.uniform(*MZ_RANGE, self.noise_peaks))
            heights = np.append(heights[heights > 0], 1 + rng.poisson(2, self.noise_peaks))
            order = np.argsort(centres)
            yield centres[order], heights[order]


def _draw_profile(centres: np.ndarray, heights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    points = np.searchsorted(_PROFILE_AXIS, centres)[:, None] + np.arange(-12, 13)
    distance = (_PROFILE_AXIS[points] / centres[:, None] - 1) * _PROFILE_RESOLUTION * 2.355
    peaks = heights[:, None] * np.exp(-0.5 * distance**2)
    floor = np.abs(rng.standard_normal(len(_PROFILE_AXIS), np.float32))
    return np.bincount(points.ravel(), peaks.ravel(), len(_PROFILE_AXIS)) + floor
