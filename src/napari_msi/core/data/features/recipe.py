"""How a spectrum becomes a row of features."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.scratch import store
from napari_msi.core.data.options import FeatureOptions
from napari_msi.core.data.sections.mobility import require_mobility
from napari_msi.core.data.sections.picking import given_tolerance
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.data.sections.survey import Survey
from napari_msi.core.spectra import conditioning, sums
from napari_msi.core.spectra.norms import norms

# In peak widths. Points this far apart still give a peak's area to within half a percent.
_WIDEST_SAMPLING = 0.75
_ROUND_TRIP = 1e-9  # in Da; more than an m/z loses in a CSV file, and less than typing does
_SAME_STEP = 1.2  # a grid about as fine as the data's own points passes over none of their peaks


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to give another section the same features, in the same units."""

    mz: np.ndarray
    low: np.ndarray  # each feature's window
    high: np.ndarray
    is_grid: bool  # profiles are then resampled at `mz`, not summed in the windows
    options: FeatureOptions
    typical_norm: float | None = None  # unknown until the first section has been read
    # By m/z: an ion's label, molecule, class and formula. `annotate` fills it in place, so that
    # results which were made before it show the names too.
    names: dict[float, tuple[str, ...]] = field(default_factory=dict)
    norm_range: tuple[float, float] | None = None  # if some sections were measured over no more
    # Features × 3: 1/K0 and its window. Isomers' m/z windows overlap, but their `mz` differ.
    mobility: np.ndarray | None = None

    @property
    def mobilities(self) -> np.ndarray | None:
        return None if self.mobility is None else self.mobility[:, 0]

    def mobility_window(self, column: int) -> tuple[float, float] | None:
        if self.mobility is None:
            return None
        return float(self.mobility[column, 1]), float(self.mobility[column, 2])

    def columns_at(self, mz: float, mobility: float | None = None) -> np.ndarray:
        """The features whose windows hold this place. A feature's own m/z stands for it alone."""
        is_inside = (self.low <= mz) & (mz <= self.high)
        if self.mobility is not None and mobility is not None:
            is_inside &= (self.mobility[:, 1] <= mobility) & (mobility <= self.mobility[:, 2])
        elif (is_own := np.abs(self.mz - mz) < _ROUND_TRIP).any():
            is_inside = is_own
        return np.flatnonzero(is_inside)

    def of_columns(self, columns: np.ndarray) -> "Recipe":
        mz, low, high = self.mz[columns], self.low[columns], self.high[columns]
        names = {at: self.names[at] for at in mz.tolist() if at in self.names}
        mobility = None if self.mobility is None else self.mobility[columns]
        return replace(self, mz=mz, low=low, high=high, names=names, mobility=mobility)

    def fill(
        self,
        section: Spectra,
        rows: np.ndarray,
        survey: Survey,
        out: np.ndarray,
        progress: Progress,
    ) -> np.ndarray:
        """Write the features of `rows`, not yet normalised, and return each row's norm."""
        work = partial(self._fill, section, rows, survey, out, progress)
        if self.is_grid:  # whole spectra come from their file as quickly as from a copy
            return work()
        windows = self.mz, self.low, self.high, self.norm_range
        if self.mobility is not None:
            require_mobility(section, "Make the model from features that are summed over it.")
        question = (
            "features",
            *windows,
            self.options,
            section.warp,
            rows,
            self.mobility,
            section.mobility_factor,
        )
        return section.cached(question, lambda: [out, work()], progress, out)[1]

    def _fill(
        self,
        section: Spectra,
        rows: np.ndarray,
        survey: Survey,
        out: np.ndarray,
        progress: Progress,
    ) -> np.ndarray:
        options, shape = self.options, survey.shape
        mz, low, high = map(section.warp.inverse, (self.mz, self.low, self.high))
        if not isinstance(options.normalize, str | None):
            at, given = np.array([float(options.normalize)]), given_tolerance(options)
            ends = survey.windows(at) if given is None else (at - given(at), at + given(at))
            standard = section.warp.inverse(ends[0]), section.warp.inverse(ends[1])
        span = self.norm_range and (
            section.warp.inverse(np.clip(self.norm_range, 1e-3, 1e9)).tolist()
        )
        resamples = self.is_grid and shape is not None
        is_coarse = np.zeros(len(mz), bool)
        if self.is_grid and shape is not None and (step := survey.sampling.step) is not None:
            finest = np.maximum(_WIDEST_SAMPLING * shape.fwhm(mz), _SAME_STEP * step(mz))
            is_coarse = (high - low > finest) | survey.sampling.is_counts  # counts are jagged
            is_coarse &= not np.array_equal(mz, section.reader.shared_axis)  # type: ignore[arg-type]

        def fill_run(run: np.ndarray, batch: Block) -> np.ndarray:
            batch = self._conditioned(section, batch, survey)
            block = np.empty((len(run), len(mz)), out.dtype)
            if resamples:
                _resample(batch, mz, low, high, is_coarse, block)
            elif self.mobility is not None:
                sums.sum_boxes(
                    batch, low, high, self.mobility[:, 1:] / section.mobility_factor, block
                )
            else:
                sums.sum_windows(batch, low, high, block)
                if survey.scatter and not (survey.scatter.is_repeated or self.is_grid):
                    sums.return_strays(batch, mz, low, high, block)
            if options.baseline:  # after summing, so that noise cancels first
                np.maximum(block, 0, out=block)
            start = np.searchsorted(rows, run[0])
            store(out[start : start + len(run)], block)
            if isinstance(options.normalize, str):
                return norms(batch, options.normalize, span)
            level = np.ones((len(run), 1))
            if options.normalize is not None:
                sums.sum_windows(batch, *standard, level)
            return level[:, 0]

        runs = section.map(fill_run, rows, progress, "Extracting features", len(self.mz))
        return np.concatenate(list(runs))

    def _conditioned(self, section: Spectra, batch: Block, survey: Survey) -> Block:
        options, shape = self.options, survey.shape
        if shape is None or not (options.smooth or options.baseline or self.is_grid):
            return batch
        # In peak widths: the baseline needs two empty cells, and the filter four deviations.
        widths = 2 * conditioning.CELL_WIDTHS if options.baseline else 0.0
        widths += 4 * conditioning.SMOOTHING_WIDTHS * options.smooth
        batch = section.with_zeros(batch, 1 + math.ceil(widths * shape.points_per_width))
        if options.smooth:
            batch = conditioning.smoothed(batch, shape.points_per_width)
        return conditioning.without_baseline(batch, shape.cell_edges) if options.baseline else batch


def _resample(
    batch: Block,
    mz: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    is_coarse: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate, but average where whole peaks could fall between the grid's points."""
    if not is_coarse.all():
        sums.interpolate(batch, mz, out)
    if is_coarse.any():
        means = np.empty((len(batch), is_coarse.sum()), out.dtype)
        sums.average_windows(batch, low[is_coarse], high[is_coarse], means)
        out[:, is_coarse] = means
