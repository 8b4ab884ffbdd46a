"""One imaged section, read from its file or its table as needed."""

from __future__ import annotations

import functools
import operator
import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from napari_msi.core.base.errors import (
    InputError,
    require_count,
    require_positive,
    warn,
)
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.data.options import is_range, require_normalization
from napari_msi.core.data.readers.protocol import Reader
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.core.imzml.reader import ImzmlReader

if TYPE_CHECKING:
    import pandas as pd


def open_imzml(
    path: str | os.PathLike[str],
    *,
    partial: bool = False,
    ms_level: int | None = None,
    progress: ProgressCallback | None = None,
) -> Section:
    """Open an imzML pair. Only the header is read.

    Parameters
    ----------
    path
        The .imzML file, or its .ibd.
    partial
        Salvage the complete spectra of a file that was cut short.
    ms_level
        The scans to use, of a file with several MS levels. By default, the lowest level.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Section
        Its spectra are read as they are needed.

    See Also
    --------
    open_table, open_study

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> msi.open_imzml("tissue.imzML").shape
    (12, 16)
    """
    if ms_level is not None:
        require_count("ms_level", ms_level)
    return opened(
        ImzmlReader(path, partial=partial, ms_level=ms_level, progress=Progress(progress))
    )


def opened(reader: Reader) -> Section:
    """Make a reader's section, and raise the reader's warnings."""
    section = Section(reader)
    for warning in section._spectra.warnings:
        warn(f"{section._spectra.where}: {warning}")
    return section


class Section:
    """A spectrum at each measured pixel. It is safe to share between threads.

    Made by `open_imzml`, `open_table` and `from_table`. A `with` block closes it at its end.

    See Also
    --------
    extract_features

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> made.section.ion_image(made.mz[0]).shape
    (12, 16)
    """

    def __init__(self, reader: Reader | Spectra) -> None:
        self._spectra = reader if isinstance(reader, Spectra) else Spectra(reader)

    def __len__(self) -> int:
        return len(self._spectra.grid)

    def __repr__(self) -> str:
        return f"<Section {self.name!r}: {len(self):,} spectra, shape {self.shape}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file, which Windows lets nobody move, replace or delete while it is open.

        Features and results stay usable, as do the section's name, shape and coordinates. Whatever
        needs its spectra raises an `InputError`. A section and those that `align` or `recalibrate`
        made of it read one file, so closing any of them closes all. Closing twice does no harm.
        """
        self._spectra.close()

    @property
    def drift(self) -> pd.DataFrame | None:
        """After `align`, a row per landmark: mz, and its offset in ppm before and after."""
        return self._spectra.drift

    @property
    def path(self) -> Path | None:
        """The file, unless the section was made from arrays."""
        return self._spectra.reader.path

    @property
    def name(self) -> str:
        """What layers and reports call the section: its file's name, without the ending."""
        return self._spectra.reader.name

    @property
    def coordinates(self) -> np.ndarray:
        """Spectra × 3: x, y and z, as in the file."""
        return self._spectra.grid.coordinates

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns of the box round the measured pixels, planes first if several."""
        return self._spectra.grid.shape

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """Height and width of a pixel in µm, if the file gives them."""
        return self._spectra.grid.pixel_size

    @property
    def polarity(self) -> str | None:
        """One of "positive", "negative" and "mixed", if the file says."""
        return self._spectra.reader.polarity

    @property
    def is_profile(self) -> bool:
        """Whether the spectra are profiles, not centroids, judged from the data."""
        return self._spectra.is_profile

    def spectrum(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One pixel's spectrum.

        Parameters
        ----------
        index
            Its place in the file, from 0.

        Returns
        -------
        tuple of numpy.ndarray
            The m/z values, ascending, and the intensities. With ion mobility, an m/z may repeat.
        """
        self._spectra.require_open()
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(
                f"{self._spectra.where} has {len(self):,} spectra, and none at index {index}."
            )
        mz, intensity = self._spectra.reader.spectrum(index % len(self))
        return self._spectra.warp(mz), intensity

    def tic_image(self, *, progress: ProgressCallback | None = None) -> np.ndarray:
        """Each pixel's total intensity.

        Parameters
        ----------
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        numpy.ndarray
            NaN where nothing was measured.
        """
        return self._spectra.grid.image(self._spectra.totals(Progress(progress))[0])

    def ion_image(
        self,
        mz: float,
        ppm: float | None = None,
        da: float | None = None,
        *,
        mobility: tuple[float, float] | None = None,
        normalize: str | float | None = None,
        progress: ProgressCallback | None = None,
    ) -> np.ndarray:
        """Each pixel's intensity round one m/z.

        Parameters
        ----------
        mz
            The ion.
        ppm
            The tolerance. By default it follows from the peaks' width or the centroids' scatter,
            and is at least 10 ppm.
        da
            The tolerance in Da, in place of `ppm`.
        mobility
            The lowest and highest 1/K0, in V·s/cm². By default, all mobilities are summed.
        normalize
            "tic", "rms", "median", None, or the m/z of an internal standard.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        numpy.ndarray
            NaN where nothing was measured.
        """
        from napari_msi.core.data.sections.windows import standard_levels, window_sums
        from napari_msi.core.spectra.norms import factors, typical_norm

        _require_window(mz, ppm, da)
        require_normalization(normalize)
        if mobility is not None and not is_range(mobility):
            raise InputError(f"mobility is {mobility!r}. Give a lower and a higher 1/K0.")
        own, report = self._spectra, Progress(progress)
        sums = window_sums(own, float(mz), ppm, da, report.part(0, 0.5), mobility)
        if isinstance(normalize, str):
            norms = own.norm(normalize, report.part(0.5, 1))
            sums *= factors(norms, typical_norm(norms))
        elif normalize is not None:
            norms = standard_levels(own, normalize, ppm, da, report.part(0.5, 1))
            sums *= typical_norm(norms) / norms
            if count := np.isnan(norms).sum():
                warn(f"{own.where}: {count:,} pixel(s) lack the standard, and are left blank.")
        report(1, "Reading the ion")
        return self._spectra.grid.image(sums)

    def mobilogram(
        self,
        mz: float,
        ppm: float | None = None,
        da: float | None = None,
        *,
        progress: ProgressCallback | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean intensity round one m/z over all spectra, along the ion mobility axis.

        Parameters
        ----------
        mz
            The ion.
        ppm, da
            The tolerance, as for `ion_image`.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        tuple of numpy.ndarray
            The 1/K0 values in V·s/cm², ascending, and the intensities.
        """
        from napari_msi.core.data.sections.mobility import mobilogram
        from napari_msi.core.data.sections.windows import window_in_file

        _require_window(mz, ppm, da)
        low, high = window_in_file(self._spectra, float(mz), ppm, da, Progress(progress))
        return mobilogram(self._spectra, low, high, Progress(progress))

    def mean_spectrum(
        self, *, progress: ProgressCallback | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The m/z values and the mean intensity over all spectra.

        Spectra without a common axis get one: profiles are interpolated at their own spacing,
        and centroids are summed in bins of 5 ppm.

        Parameters
        ----------
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        tuple of numpy.ndarray
            The m/z values and the intensities.
        """
        own, rows = self._spectra, np.arange(len(self))
        own.require_open()
        work = functools.partial(own.mean_of, rows, own.reader.shared_axis, Progress(progress))
        mz, mean = own.once("mean", work)
        return self._spectra.warp(mz.copy()), mean.copy()

    def mass_error_image(self, *, progress: ProgressCallback | None = None) -> np.ndarray:
        """How far off each pixel's m/z values were as measured, in the middle of their range.

        It is against the run's average, or against the scale that `align` or a reference gave.

        Parameters
        ----------
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        numpy.ndarray
            In ppm, positive where the instrument read too high; NaN where nothing was measured.
            The pixels of an aligned peak table all have the same.
        """
        from napari_msi.core.data.sections.inspection import inspect

        found = inspect(self._spectra, Progress(progress))
        middle = np.mean(found.mz_range, keepdims=True)
        own = np.zeros(len(self)) if found.errors is None else found.errors.fitted[:, 0]
        return self._spectra.grid.image(own + 1e6 * (middle / self._spectra.warp(middle) - 1))


def _require_window(mz: float, ppm: float | None, da: float | None) -> None:
    require_positive("mz", mz)
    if ppm is not None and da is not None:
        raise InputError("Both ppm and da are given. Give the tolerance as one of them.")
    if ppm is not None or da is not None:
        require_positive(*(("ppm", ppm) if da is None else ("da", da)), or_zero=True)


def spectra_of(section: Section) -> Spectra:
    return section._spectra
