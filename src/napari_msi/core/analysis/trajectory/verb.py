"""`trace`: a gradual change across the tissue, and the ions that drive it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.trajectory.order import Order, judge_order, order_note
from napari_msi.core.analysis.transforms import Transform, require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance, record
from napari_msi.core.base.seeds import seeded
from napari_msi.core.data.features.features import Features, best_ions, layout_of, origin_of
from napari_msi.core.methods.nlpca.model import NLPCA, curve_at, fit_curve, reversed_curve
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, map_rows

_SAMPLE_VALUES = 5_000_000
_CLOUD_POINTS = 5000
_SIGNAL_AXES = 16  # more than one curve bends through
_LEAST_GAIN = 0.03  # in explained variance


def trace(
    features: Features,
    model: NLPCA | None = None,
    *,
    transform: str = defaults.TRANSFORM,
    zeros_missing: bool = False,
    denoise: bool | None = None,
    progress: ProgressCallback | None = None,
) -> Trajectory:
    """Fit a curve through the spectra, and place every pixel along it.

    Parameters
    ----------
    features
        From `extract_features`.
    model
        The default is `NLPCA(random_state=0)`.
    transform
        "log", "logistic" (the VAE paper's) or "none".
    zeros_missing
        Treat an undetected peak as missing, not as zero. Undetected usually means low. A pixel
        with no peak then has no position: NaN.
    denoise
        Estimate the noise from neighbouring pixels, and fit the curve to the signal. A pixel's
        position still follows from its own spectrum alone. None does so, except with the logistic
        transform or `zeros_missing`.
    progress
        Called with the fraction done and the stage. Raise from it to cancel.

    Returns
    -------
    Trajectory
        Each pixel's position along the curve.

    See Also
    --------
    NLPCA

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> trajectory = msi.trace(features, msi.NLPCA(max_iter=10, random_state=0))
    >>> trajectory.image().shape
    (12, 16)
    """
    model = NLPCA(random_state=defaults.SEED) if model is None else model
    if not isinstance(model, NLPCA):
        raise InputError(f"trace takes an NLPCA, not {model!r}. Use embed for other models.")
    require_features(features, "trace", model.n_components)
    fitted, report = Transform.fit(transform, features), Progress(progress)

    def convert(rows: np.ndarray) -> np.ndarray:
        return np.where(rows > 0, fitted(rows), np.nan) if zeros_missing else fitted(rows)

    rows = LazyRows(features.intensities, convert)
    model = seeded(clone(model))
    if denoise and zeros_missing:
        raise InputError("denoise=True needs every value, so it cannot go with zeros_missing.")
    denoise = not zeros_missing and transform != "logistic" if denoise is None else bool(denoise)
    estimate = axes = None
    if denoise:
        estimate = noise.estimate_signal(
            features, fitted, _SIGNAL_AXES, report.part(0, 0.1), noise.CANCELLED
        )
    if signal := noise.signal_of(estimate):
        axes = signal.reducer(max(min(signal.n_axes, _SIGNAL_AXES), model.n_components))
    is_bent = fit_curve(model, rows, axes, report.part(0.1, 0.7))
    scores = map_rows(encoder(model), rows, None, report.part(0.7, 0.95), "Placing the pixels")

    placed = np.flatnonzero(~np.isnan(scores[:, 0]))
    size = int(np.clip(_SAMPLE_VALUES // rows.shape[1], 300, _CLOUD_POINTS))
    chosen = placed[spread_sample(len(placed), size)]

    def measured(spectra: np.ndarray) -> np.ndarray:
        return spectra if axes is None else encoder(axes)(spectra)

    def curve(positions: np.ndarray) -> np.ndarray:
        return measured(np.nan_to_num(curve_at(model, positions)))

    sample, on_curve = rows[chosen], np.nan_to_num(curve_at(model, scores[chosen, 0]))
    curved, straight, pca, cloud = _against_a_line(sample, on_curve)
    gain = curved - straight
    if axes is not None:  # a line can gain on the curve by explaining noise, which is no merit
        ours, theirs, pca, cloud = _against_a_line(measured(sample), measured(on_curve))
        gain = ours - theirs
    is_curved = bool(is_bent and gain > _LEAST_GAIN)
    path = pca.transform(curve(model.positions_))
    cloud, path = (np.pad(points, ((0, 0), (0, 2 - points.shape[1]))) for points in (cloud, path))
    options = {"transform": transform, "zeros_missing": zeros_missing, "denoise": denoise}
    made = record("trace", origin_of(features).files, model, **options)
    if denoise:
        made["noise"] = noise.noise_entry(estimate)
    partners = noise.partners_of(layout_of(features))
    made["order"] = judge_order(
        lambda at: measured(rows[at]), curve, model, scores[:, 0], partners, chosen
    )
    report(1, "Placing the pixels")
    found = Trajectory(
        features,
        model,
        scores.astype(np.float32),
        curved,
        straight,
        is_curved,
        made,
        chosen,
        cloud,
        path,
    )
    # Either direction fits alike. This one is at least the same for every seed.
    return (
        replace(found.flipped(), provenance=found.provenance) if path[0, 0] > path[-1, 0] else found
    )


def _against_a_line(
    sample: np.ndarray, on_curve: np.ndarray
) -> tuple[float, float, PCA, np.ndarray]:
    """The variance that the curve and a line explain; and the sample on its first two axes."""
    sample = sample.astype(np.float64)
    seen = ~np.isnan(sample)
    centred = sample - np.nansum(sample, axis=0) / np.maximum(seen.sum(axis=0), 1)
    total = np.nansum(centred**2) or 1
    filled = np.where(seen, sample, on_curve)
    pca = PCA(min(2, *sample.shape)).fit(filled)
    cloud = pca.transform(filled)
    on_line = pca.mean_ + cloud[:, :1] @ pca.components_[:1]
    curved, straight = (1 - np.nansum((sample - fit) ** 2) / total for fit in (on_curve, on_line))
    return float(curved), float(straight), pca, cloud


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(noise.Denoised):
    """A curve through the spectra, and each pixel's place on it. Made by `trace`.

    Attributes
    ----------
    scores
        Pixels × components. The first is the position along the curve.
    explained_variance, pca_explained_variance
        The share of the variance that the curve explains, and that the first principal component
        does.
    is_curved
        Whether the curve gains more over that line than it would with no bend in the data.
        With `denoise`, that is judged on the signal alone.
    model
        The fitted model.
    provenance
        The parameters, the package's version and the source files.

    Examples
    --------
    >>> from napari_msi import core as msi
    >>> made = msi.simulate_section("tissue.imzML", shape=(12, 16), n_ions=20)
    >>> features = msi.extract_features(made.section)
    >>> trajectory = msi.trace(features, msi.NLPCA(max_iter=10, random_state=0))
    >>> trajectory.curves(5).shape
    (5, 20)
    """

    features: Features
    model: NLPCA
    scores: np.ndarray
    explained_variance: float
    pca_explained_variance: float
    is_curved: bool
    provenance: Provenance
    _cloud_rows: np.ndarray
    _cloud: np.ndarray  # those pixels, and the curve, on the first two principal components
    _path: np.ndarray
    _order: Order = field(init=False)
    _is_flipped: bool = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_order", Order(**self.provenance.get("order", {})))
        object.__setattr__(self, "_is_flipped", self.provenance.get("flipped", False))

    def __repr__(self) -> str:
        return f"<Trajectory through {len(self.scores):,} pixels>"

    def summary(self) -> str:
        """Whether there is a curve worth reading, and whether its order means anything.

        Returns
        -------
        str
            One line of plain words.
        """
        line = "" if self.is_curved else " A straight line says about as much."
        return (
            f"The curve explains {self.explained_variance:.1%} of the variance, and the first "
            f"principal component {self.pca_explained_variance:.1%}.{line}"
        ) + caveat_of(self)

    def image(self, section: str | None = None) -> np.ndarray:
        """Each pixel's position along the curve.

        Parameters
        ----------
        section
            The section's name, which may be left out where there is only one.

        Returns
        -------
        numpy.ndarray
            NaN where there is no pixel.
        """
        return layout_of(self.features).image(self.scores[:, 0], section)

    def influence(self, score: float) -> pd.Series:
        """How each ion changes at a position along the curve.

        Parameters
        ----------
        score
            The position.

        Returns
        -------
        pandas.Series
            A slope for each m/z, scaled to unit length.
        """
        mz = pd.Index(self.features.mz, name="mz")
        return pd.Series(self.model.influence(score), mz, name="influence")

    def curves(self, n_points: int = 100) -> pd.DataFrame:
        """Every ion's response along the curve, after the transform.

        Parameters
        ----------
        n_points
            The number of positions.

        Returns
        -------
        pandas.DataFrame
            A row per position, and a column per m/z.
        """
        positions = np.linspace(self.model.positions_[0], self.model.positions_[-1], n_points)
        values = curve_at(self.model, positions)
        return pd.DataFrame(
            values, pd.Index(positions, name="position"), pd.Index(self.features.mz, name="mz")
        )

    def top_ions(
        self, score: float | None = None, top: int | None = 10, *, fold_isotopes: bool = False
    ) -> pd.DataFrame:
        """The ions that change most at a position.

        Parameters
        ----------
        score
            The position. None takes five that divide the pixels evenly.
        top
            How many ions to give for each; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.

        Returns
        -------
        pandas.DataFrame
            position, mz, influence and isotope_of.
        """
        middles = np.unique(np.nanquantile(self.scores[:, 0], [0.1, 0.3, 0.5, 0.7, 0.9]))
        ranked = pd.concat(
            self.influence(at)
            .sort_values(key=np.abs, ascending=False)
            .reset_index()
            .assign(position=at)
            for at in (middles if score is None else [score])
        )
        return best_ions(
            self.features, ranked[["position", "mz", "influence"]], "position", top, fold_isotopes
        )

    def flipped(self) -> Trajectory:
        """The same curve, walked from its other end.

        Returns
        -------
        Trajectory
            A new one, with every position negated.
        """
        model, scores = reversed_curve(self.model), self.scores.copy()
        scores[:, 0] *= -1
        made = self.provenance | {"flipped": not self._is_flipped}
        return replace(self, model=model, scores=scores, provenance=made, _path=self._path[::-1])


def caveat_of(trajectory: Trajectory) -> str:
    return order_note(trajectory._order, noise.noise_of(trajectory))


def is_flipped(trajectory: Trajectory) -> bool:
    return trajectory._is_flipped


def sketch_of(trajectory: Trajectory) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some pixels' positions; and those pixels and the curve, on two principal components."""
    return trajectory.scores[trajectory._cloud_rows, 0], trajectory._cloud, trajectory._path
