"""A section's ions in m/z and mobility, and its intensity along the mobility axis."""

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.survey import survey_of
from napari_msi.core.spectra.mobility.ions import Ions
from napari_msi.core.spectra.mobility.picking import Pooled, pick_ions, without_copies
from napari_msi.core.spectra.mobility.spread import points_of

# The points to pool, at 18 bytes each, and the fewest and most spectra.
_SAMPLE = 20_000_000, (8, 5000)
_STEPS_PER_DEVIATION = 3


def require_mobility(section: Spectra, remedy: str) -> None:
    if not section.has_mobility:
        raise InputError(f"{section.where} has no ion mobility. {remedy}")


def find_ions(
    section: Spectra, rows: np.ndarray, options: FeatureOptions, progress: Progress
) -> Ions:
    """A section's ions, on its own scales. They are kept, as those of `find_peaks` are."""
    if section.part_of is not None:
        section, rows = section.run, np.arange(len(section.run))
    key = "ions", options.min_frequency

    def recall() -> Ions:
        def pick() -> list[np.ndarray]:
            return list(_find(section, rows, options.min_frequency, progress))

        return Ions(*section.cached((key, rows), pick, progress))

    ions = section.once(key, recall) if len(rows) == len(section) else recall()
    return ions._replace(mz=section.warp(ions.mz)).scaled(section.mobility_factor)


def _find(section: Spectra, rows: np.ndarray, min_frequency: float, progress: Progress) -> Ions:
    survey = survey_of(section, progress.part(0, 0.2))
    spread, rows = survey.spread, section.sample(*_SAMPLE, rows)
    if spread is None:  # it is blank
        return Ions(*np.zeros((5, 0)))
    if survey.columns is not None:  # features that we exported, which every spectrum lists
        listed = section.reader.read(rows[:1])
        assert listed.mobility is not None
        reaches = survey.tolerance(listed.mz), spread.reach * spread.mobility(listed.mobility)
        return Ions(listed.mz, listed.mobility, *reaches, listed.intensity)

    def pool(run: np.ndarray, block: Block) -> Pooled:
        return Pooled.of(block, int(np.searchsorted(rows, run[0])), spread)

    pools = list(section.map(pool, rows, progress.part(0.2, 0.5), "Finding peaks"))
    n_spectra = without_copies(pools, len(rows))
    ions = pick_ions(pools, n_spectra, spread, min_frequency, progress.part(0.5, 1))
    if len(ions.mz):
        return ions
    # Mobility resolves nothing, so the peaks are those in m/z alone, over all of its range.
    flat = [one._replace(y=np.zeros_like(one.y)) for one in pools]
    ions = pick_ions(flat, n_spectra, spread, min_frequency, progress.part(1, 1))
    whole = np.full(len(ions.mz), np.mean(section.reader.mobility_range or 1))
    return Ions(ions.mz, whole, ions.tolerance, 2 * whole, ions.intensity)


def mobility_axis(section: Spectra) -> np.ndarray:
    """Even steps over the measured range, that outline a peak and are no finer than the scans."""
    require_mobility(section, "Open a run that was measured with it.")
    low, high = section.reader.mobility_range or (1, 1)
    step = 0.001
    if (spread := survey_of(section).spread) is not None:
        step = max(float(spread.mobility(np.array(low))) / _STEPS_PER_DEVIATION, spread.scan_step)
    margin = 4 * _STEPS_PER_DEVIATION * step  # the range may be that of a sample
    return section.mobility_factor * np.arange(low - margin, high + margin, step)


def on_axis(axis: np.ndarray, mobility: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """The summed intensities, each shared between its two nearest steps."""
    place = ((mobility - axis[0]) / (axis[1] - axis[0])).clip(0, len(axis) - 1)
    below = place.astype(int).clip(max=len(axis) - 2)
    share = place - below
    sums = np.bincount(below, intensity * (1 - share), len(axis))
    return sums + np.bincount(below + 1, intensity * share, len(axis))


def mobilogram(
    section: Spectra, low: float, high: float, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over all spectra, from `low` to `high` on the file's m/z scale."""
    axis = mobility_axis(section)

    def total_of(_: np.ndarray, block: Block) -> np.ndarray:
        assert block.mobility is not None
        own = np.flatnonzero((low <= block.mz) & (block.mz <= high) & (block.mobility > 0))
        return on_axis(axis, section.mobility_factor * block.mobility[own], block.intensity[own])

    totals = section.map(total_of, None, progress, "Reading the ion")
    return axis, sum(totals, np.zeros(len(axis))) / len(section)


def sampled_points(
    section: Spectra, n_points: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The m/z, 1/K0 and share of the mean spectrum of each point in a sample, by m/z."""
    rows = section.sample(n_points, (1, 5000))
    parts = section.map(lambda _, block: points_of(block)[:3], rows, progress)
    points = np.hstack(list(parts))
    mz, mobility, intensity = points[:, np.argsort(points[0])]
    return section.warp(mz), section.mobility_factor * mobility, intensity / len(rows)
