"""`trace`: a gradual change across the tissue, and the ions that drive it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sklearn.base import clone

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.trajectory.guide import Guide, sample_of, signal_axes, signal_estimate
from napari_msi.core.analysis.trajectory.result import Trajectory
from napari_msi.core.analysis.transforms import Transform, limited_to, require_features
from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import InputError, require_positive
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import record
from napari_msi.core.base.seeds import seeded
from napari_msi.core.data.features.features import (
    Features,
    layout_of,
    origin_of,
    target_of,
)
from napari_msi.core.data.pixels.distances import area_images
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.nlpca.model import NLPCA, curve_at, fit_curve, in_ions
from napari_msi.core.methods.pca import PCA
from napari_msi.core.methods.reducer import encoder
from napari_msi.core.methods.rows import LazyRows, map_rows

_SAMPLE_VALUES = 5_000_000
_CLOUD_POINTS = 5000
_LEAST_GAIN = 0.03  # in explained variance


def trace(
    features: Features,
    model: NLPCA | None = None,
    *,
    transform: str = defaults.TRANSFORM,
    zeros_missing: bool = False,
    denoise: bool | None = None,
    within: Labels | None = None,
    start: Labels | None = None,
    smoothing: float = 1.0,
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
        with no peak then has no position, and an ion that the fit never saw no curve: both are NaN.
    denoise
        Estimate the noise from neighbouring pixels, and fit the curve to the signal. None does so,
        except with the logistic transform or `zeros_missing`.
    within
        Any pixel labels, such as `regions.labels == 2`. A gradient lies inside one tissue.
    start
        Any pixel labels, on or beside the traced pixels. The curve starts at their end.
    smoothing
        With `denoise`, neighbours inform a pixel's position. This is their Gaussian's width in
        pixels, and with 0 each pixel is placed by its own spectrum.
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
    require_features(features, "trace")
    require_positive("smoothing", smoothing, or_zero=True)
    beginning = None if start is None else area_images(start, target_of(features), "start")
    features = limited_to(features, within)
    require_features(features, "trace", model.n_components)
    fitted, report = Transform.fit(transform, features), Progress(progress)

    def convert(rows: np.ndarray) -> np.ndarray:
        return np.where(rows > 0, fitted(rows), np.nan) if zeros_missing else fitted(rows)

    rows = LazyRows(features.intensities, convert)
    model = seeded(clone(model))
    if denoise and zeros_missing:
        raise InputError("denoise=True needs every value, so it cannot go with zeros_missing.")
    denoise = not zeros_missing and transform != "logistic" if denoise is None else bool(denoise)
    estimate = signal_estimate(features, fitted, report.part(0, 0.1)) if denoise else None
    axes, guide = signal_axes(estimate, model.n_components), None
    if axes is None:
        is_bent = fit_curve(model, rows, report.part(0.1, 0.7))
    else:
        values = map_rows(encoder(axes), rows, None, report.part(0.1, 0.2), "Weighing the noise")
        guide = Guide.of(
            layout_of(features), axes, values, smoothing, model.circular, report.part(0.2, 0.6)
        )
        fit_curve(model, guide.scores, report.part(0.6, 0.7), guide.path)
        is_bent = guide.is_bent
    own = rows if guide is None else guide.scores
    scores = map_rows(encoder(model), own, None, report.part(0.7, 0.95), "Placing the pixels")
    model = model if guide is None else in_ions(model, guide.axes)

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
    options |= {"smoothing": smoothing}
    made = record("trace", origin_of(features).files, model, **options)
    if denoise:
        made["noise"] = noise.noise_entry(estimate)
    if guide is None:
        layout = layout_of(features)
        judged = sample_of(layout, noise.partners_of(layout), rows, rows)
        made["order"] = judged.judge(curve(model.positions_), model.circular)
    else:
        made["order"] = guide.order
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
    if path[0, 0] > path[-1, 0]:
        found = replace(found.flipped(), provenance=found.provenance)
    return found if beginning is None else found.starting_at(beginning)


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
