"""One pass over a section's spectra for what shows the instrument's state in each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from napari_msi.core.base.block import Block
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.scratch import spilled
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.sections.picking import find_peaks
from napari_msi.core.data.sections.spectra import Spectra, map_spectra, runs_in
from napari_msi.core.data.sections.survey import survey_of
from napari_msi.core.spectra.counting import count_peaks
from napari_msi.core.spectra.mass_error import MassErrors, Smoother, find_tops, fit_errors
from napari_msi.core.spectra.norms import totals
from napari_msi.core.spectra.warp import Warp

_MOST_LANDMARKS = 64
_KINDS_OF_TISSUE = 12
_REACH = 50e-6  # how far a peak is followed, unless its own width asks for more
_PRESENT = 0.05  # of a landmark's usual height; what is lower is more likely noise
_STAGE = "Inspecting spectra"


@dataclass(frozen=True)
class Inspection:
    """Values for each spectrum, in the file's order."""

    signal: np.ndarray
    n_peaks: np.ndarray
    tissues: np.ndarray  # from `tissues_of`
    errors: MassErrors | None  # an aligned table has none
    mz_range: tuple[float, float]  # over which the errors' lines run

    def __reduce__(self) -> tuple[object, ...]:
        """Those that come from workers must not fill the memory either."""
        return _kept, tuple(self.arrays())

    def arrays(self) -> list[np.ndarray]:
        own = self.signal, self.n_peaks, self.tissues, np.array(self.mz_range)
        return [*own, *(self.errors or ())]

    def of_rows(self, rows: np.ndarray | slice) -> Inspection:
        errors = self.errors and MassErrors(*(values[rows] for values in self.errors))
        own = self.signal[rows], self.n_peaks[rows], self.tissues[rows]
        return Inspection(*own, errors, self.mz_range)


def inspect_all(sections: Mapping[str, Spectra], progress: Progress) -> dict[str, Inspection]:
    """Each section's inspection by name. One that was made on a cluster is kept here too."""
    files = {n: (s.uncorrected or s).changed(given_kind=s.given_kind) for n, s in sections.items()}
    new = [(one,) for one in runs_in(files) if not one.knows("inspection")]
    map_spectra(inspect, new, progress, _STAGE)
    return {name: inspect(one, progress.part(1, 1)) for name, one in files.items()}


def inspect(spectra: Spectra, progress: Progress) -> Inspection:
    """Measure each spectrum's signal and mass error, as in the file and before any correction."""
    spectra = (spectra.uncorrected or spectra).changed(warp=Warp(), given_kind=spectra.given_kind)
    if spectra.part_of is not None:
        return inspect(spectra.run, progress).of_rows(spectra.rows_in_run)

    def recall() -> Inspection:
        work = partial(_inspected, spectra, progress)
        return _kept(*spectra.cached("inspection", work, progress))

    return spectra.once("inspection", recall)


def _kept(*arrays: np.ndarray) -> Inspection:
    signal, n_peaks, tissues, (low, high), *errors = map(spilled, arrays)
    fitted = MassErrors(*errors) if errors else None
    return Inspection(signal, n_peaks, tissues, fitted, (float(low), float(high)))


def tissues_of(heights: np.ndarray) -> np.ndarray:
    """Pixels of like composition in their strongest ions. They stand for the anatomy."""
    from sklearn.cluster import KMeans

    shares = heights.clip(0)
    shares = np.sqrt(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-30))
    sample = np.unique(shares[spread_sample(len(shares), 4000)], axis=0)
    if (count := min(_KINDS_OF_TISSUE, len(sample) // 25)) < 2:
        return np.zeros(len(shares), np.int8)
    return KMeans(count, n_init=1, random_state=0).fit(sample).predict(shares).astype(np.int8)


def _inspected(spectra: Spectra, progress: Progress) -> list[np.ndarray]:
    survey, is_profile = survey_of(spectra, progress.part(0, 0.1)), spectra.is_profile
    mz, reach, usual = _landmarks(spectra, progress.part(0.1, 0.4))

    def measure(_: np.ndarray, block: Block) -> tuple[np.ndarray, ...]:
        counts = count_peaks(block, is_profile)
        return totals(block)[1], counts, *find_tops(block, mz, reach, spectra.sampling)

    runs = spectra.map(measure, None, progress.part(0.4, 0.9), _STAGE)
    signal, n_peaks, heights, offsets = map(np.concatenate, zip(*runs, strict=True))
    errors, (low, high) = None, survey.mz_range or (1.0, 1.0)
    if survey.columns is None:
        offsets[heights <= _PRESENT * usual] = np.nan
        along = (2 * mz - low - high) / max(high - low, 1e-9)
        errors = fit_errors(offsets, along, signal, _smoothers(spectra.grid))
    progress(1, _STAGE)
    return Inspection(signal, n_peaks, tissues_of(heights), errors, (low, high)).arrays()


def _landmarks(spectra: Spectra, progress: Progress) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strong peaks, each the tallest within its reach: their m/z, that reach and their height."""
    peaks = find_peaks(spectra, np.arange(len(spectra)), FeatureOptions(), progress)
    reach = np.maximum(1.5 * peaks.tolerance, _REACH * peaks.mz)
    reach = reach * (1e-4 if survey_of(spectra).columns is not None else 1)  # columns do not move
    rows = spread_sample(len(spectra), int(np.clip(2e6 / (len(reach) + 1), 50, 400)))
    runs = spectra.map(lambda _, b: find_tops(b, peaks.mz, reach, spectra.sampling)[0], rows)
    heights = np.concatenate(list(runs)).clip(0)
    chosen: list[int] = []
    for peak in np.argsort(-np.sqrt(heights).mean(axis=0), kind="stable"):  # frequent before tall
        is_apart = np.abs(peaks.mz[chosen] - peaks.mz[peak]) > reach[chosen]
        chosen += [peak] if is_apart.all() else []
        if len(chosen) == _MOST_LANDMARKS:
            break
    chosen.sort()
    return peaks.mz[chosen], reach[chosen], np.quantile(heights[:, chosen], 0.9, axis=0)


def _smoothers(grid: Grid) -> list[Smoother]:
    """Neighbourhoods in time and in space, from wide to narrow."""
    near = grid.neighbours()
    rows, sides = np.nonzero(near >= 0)
    beside = sparse.csr_array((np.ones(len(rows)), (rows, near[rows, sides])), (len(grid),) * 2)

    def in_time(size: int, values: np.ndarray) -> np.ndarray:
        return size * ndimage.uniform_filter1d(values, size, axis=0, mode="constant") - values

    def in_space(size: int, values: np.ndarray) -> np.ndarray:
        image = np.nan_to_num(grid.image(values))
        sums = ndimage.uniform_filter(image, size, mode="constant", axes=(-3, -2)) * size**2
        return (sums - image).reshape(-1, values.shape[1])[grid.cells]

    wide = [partial(in_time, 2001), partial(in_space, 25), partial(in_time, 151)]
    return [*wide, partial(in_space, 7), partial(in_time, 11), beside.__matmul__]
