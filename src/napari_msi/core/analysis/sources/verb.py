"""`unmix`: a section as a sum of overlapping maps, each with its own spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.markers import ion_table
from napari_msi.core.analysis.previews import previewer
from napari_msi.core.analysis.sources.judging import judge_maps, marks_cells
from napari_msi.core.analysis.transforms import Transform, limited_to, require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance, record
from napari_msi.core.base.seeds import seeded
from napari_msi.core.data.features.features import Features, best_ions, layout_of, origin_of
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.metica import MetICA
from napari_msi.core.methods.metica.contrasts import non_gaussianity
from napari_msi.core.methods.metica.model import fit_sources, reorder_sources
from napari_msi.core.methods.metica.noise import noise_level, shape_of, standardised
from napari_msi.core.methods.metica.reduction import SPARE_AXES, require_count_or_share
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.reducer import Projector, encoder
from napari_msi.core.methods.rows import LazyRows, map_rows, map_rows_serially, sample_of

_MOST_CORRELATION = 0.3
_STAGE = "Placing the pixels"


def unmix(
    features: Features,
    model: Projector | None = None,
    *,
    denoise: bool | None = None,
    within: Labels | None = None,
    progress: ProgressCallback | None = None,
) -> Sources:
    """Fit a copy of `model` to the linear intensities, and judge each source that it finds.

    Parameters
    ----------
    features
        From `extract_features`.
    model
        `MetICA`, or a scikit-learn transformer with `components_`, such as FastICA or NMF. The
        default is `MetICA(random_state=0)`, which seeks as many sources as there are directions
        above noise, up to ten.
    denoise
        Estimate the noise from neighbouring pixels, seek the sources in the signal, and put the
        most coherent first. A pixel's weights still follow from its own spectrum alone. None does
        so for `MetICA`; False gives the paper's principal components and order.
    within
        Any pixel labels, such as `regions.labels == 2`. Only those pixels are analysed.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Sources
        Each source's map and spectrum.

    See Also
    --------
    MetICA

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> sources = msi.unmix(features, msi.MetICA(2, n_runs=10, random_state=0))
    >>> sources.spectra.shape
    (2, 20)
    """
    model = MetICA(random_state=defaults.SEED) if model is None else model
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "transform")):
        raise InputError(f"The model is {model!r}. Give MetICA(), FastICA() or NMF().")
    wanted = getattr(model, "n_components", 1)
    features = limited_to(features, within)
    require_features(features, "unmix", int(wanted) if isinstance(wanted, int | np.integer) else 1)
    report, model = Progress(progress), seeded(clone(model, safe=False))
    is_usual = isinstance(model, MetICA) and model.independent == "samples"
    if denoise and not is_usual:
        raise InputError("denoise=True needs a MetICA of independent samples. Leave it out.")
    denoise, estimate = is_usual if denoise is None else bool(denoise), None
    if denoise:
        require_count_or_share(wanted)
        least = int(wanted or 0) + SPARE_AXES
        estimate = noise.estimate_signal(
            features, Transform("none"), least, report.part(0, 0.1), noise.CANCELLED
        )
    fitting = report.part(0.1 if denoise else 0, 0.92)
    if isinstance(model, MetICA):
        signal = noise.signal_of(estimate)
        if denoise and signal is None and wanted is None:  # there is no evidence to choose from
            model.n_components = _usual_source_count(features)
        weights, spectra, table = _fit_metica(model, features, signal, fitting)
    else:
        weights, spectra, table = _fit_other(model, features, fitting)
    coherence, is_coherent = judge_maps(weights, features, report.part(0.92, 1))
    table.insert(3, "coherence", coherence)
    made = record("unmix", origin_of(features).files, model, denoise=denoise)
    if denoise:
        made["noise"] = noise.noise_entry(estimate)
    if estimate is None or not isinstance(model, MetICA):
        table["above_noise"] &= is_coherent
    else:
        is_cells = marks_cells(weights, estimate.cells)
        table["above_noise"] = is_coherent & bool(estimate.signal.n_axes) | is_cells
        order = np.lexsort((-coherence, ~table["above_noise"]))
        reorder_sources(model, order)
        weights, spectra = weights[:, order], spectra[order]
        table = table.iloc[order].reset_index(drop=True)
        made["noise"]["cell_sources"] = (np.flatnonzero(is_cells[order]) + 1).tolist()
    table.insert(0, "source", np.arange(1, len(table) + 1))
    return Sources(features, model, weights.astype(np.float32), spectra, table, made)


def _usual_source_count(features: Features) -> int:
    return max(min(defaults.N_SOURCES, len(features.mz), len(features) - 1), 1)


@dataclass(frozen=True, eq=False, repr=False)
class Sources(noise.Denoised):
    """Overlapping maps, each with its own spectrum. Made by `unmix`.

    Attributes
    ----------
    weights
        Pixels × sources.
    spectra
        Sources × m/z. For MetICA, `weights @ spectra` approximates the centred intensities.
    table
        A row per source: source (from 1), stability, stability_spread, kurtosis, coherence and
        above_noise. Only MetICA measures stability. Coherence is Moran's I of the map. A source
        is above noise if its coherence exceeds 0.25 and that of shuffled pixels, or if it marks
        scattered cells. Without `denoise`, it must be coherent and also not Gaussian.
    model
        The fitted model.
    provenance
        The parameters, the package's version and the source files.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> sources = msi.unmix(features, msi.MetICA(2, n_runs=10, random_state=0))
    >>> sources.images().shape
    (2, 12, 16)
    """

    features: Features
    model: Projector | None
    weights: np.ndarray
    spectra: np.ndarray
    table: pd.DataFrame
    provenance: Provenance

    def __repr__(self) -> str:
        n_pixels, n_sources = self.weights.shape
        return f"<Sources by {self._method}: {n_pixels:,} pixels × {n_sources} maps>"

    def summary(self) -> str:
        """The model, and how many of its sources are above noise, and any caveat, in one line.

        Returns
        -------
        str
            One line of plain words.
        """
        n_pixels, n_ions = self.features.intensities.shape
        return (
            f"{self._method} of {n_ions:,} m/z in {n_pixels:,} pixels; "
            f"{self.table['above_noise'].sum()} of {len(self.table)} source(s) above noise."
            f"{self._noise_note()}{self._caveat()}"
        )

    def _noise_note(self) -> str:
        if self._noise.n_axes == 0:
            return f"{noise.NOTHING_SHARED}."
        notes = (f" Source {number} marks scattered cells." for number in self._noise.cell_sources)
        return "".join(notes) + self._noise.too_few_note()

    def _caveat(self) -> str:
        if not isinstance(self.model, MetICA) or self.model.independent != "samples":
            return ""
        maps = standardised(self.weights)
        correlation = np.triu(maps.T @ maps / len(maps), 1)
        first, second = np.unravel_index(np.abs(correlation).argmax(), correlation.shape)
        if abs(r := correlation[first, second]) <= _MOST_CORRELATION:
            return ""
        return (
            f" Sources {first + 1} and {second + 1} correlate (r = {r:.2f}), so another seed may "
            "give other maps. Regions may suit this tissue better."
        )

    def images(self, section: str | None = None) -> np.ndarray:
        """Each source's map.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            Sources × the section's shape; NaN where there is no pixel.
        """
        return np.moveaxis(layout_of(self.features).image(self.weights, section), -1, 0)

    def top_ions(self, top: int | None = 10, *, fold_isotopes: bool = False) -> pd.DataFrame:
        """The ions that rise most with each source: source, mz, loading and isotope_of.

        They are ranked by loading. Where maps correlate, a loading may only cancel another
        source's, so it counts for at most twice the ion's own slope on the map.

        Parameters
        ----------
        top
            How many ions to give for each; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.

        Returns
        -------
        pandas.DataFrame
            The ions of each source, the best first.
        """
        table = ion_table(self.features, "source", loading=self.spectra)
        loading = self.spectra.ravel()
        covariance = np.atleast_2d(np.cov(self.weights.T))
        slope = covariance @ self.spectra / np.diag(covariance).clip(1e-30)[:, None]
        borne_out = np.minimum(loading, 2 * slope.ravel().clip(0))
        table = table.iloc[np.lexsort((-loading, -borne_out, table["source"]))]
        return best_ions(self.features, table, "source", top, fold_isotopes)


def _fit_metica(
    model: MetICA, features: Features, signal: Signal | None, progress: Progress
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    rows = LazyRows(features.intensities)
    fit_sources(model, rows, signal, progress.part(0, 0.96), previewer(features))
    weights = map_rows(encoder(model), rows, None, progress.part(0.96, 1), _STAGE)
    table = _table(model.stability_, model.stability_spread_, model.kurtosis_, model.above_noise_)
    return weights, model.components_, table


def _fit_other(
    model: Projector, features: Features, progress: Progress
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    intensities, (n_pixels, n_ions) = features.intensities, features.intensities.shape
    progress(0, "Fitting the model")
    model.fit(sample_of(intensities))
    # FastICA's components_ are the filters that extract the sources, not their spectra.
    spectra = model.mixing_.T if hasattr(model, "mixing_") else getattr(model, "components_", None)
    if spectra is None or np.shape(spectra)[1:] != (n_ions,):
        raise InputError(
            f"{type(model).__name__} gives no spectrum for its components. Unmix with MetICA(), "
            "FastICA() or NMF(), or pass this model to embed."
        )
    weights = map_rows_serially(model.transform, intensities, progress.part(0.7, 0.9), _STAGE)
    rng = np.random.default_rng(defaults.SEED)
    level = noise_level(n_pixels, weights.shape[1], True, rng, progress.part(0.9, 1))
    above_noise = non_gaussianity(standardised(weights).T, True) > level
    return weights, np.array(spectra), _table(np.nan, np.nan, shape_of(weights)[1], above_noise)


def _table(
    stability: ArrayLike, spread: ArrayLike, kurtosis: ArrayLike, above_noise: ArrayLike
) -> pd.DataFrame:
    columns = {"stability": stability, "stability_spread": spread, "kurtosis": kurtosis}
    return pd.DataFrame({**columns, "above_noise": above_noise})
