"""Independent components that many runs agree on, ranked by their reliability."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from napari_msi.core.base import defaults
from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.errors import require_choice, require_count, warn
from napari_msi.core.base.parallel import map_chunks, single_threaded
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.seeds import as_seed
from napari_msi.core.methods.metica.bootstrap import bootstrap_estimates, bootstrap_scores
from napari_msi.core.methods.metica.clusters import (
    Clustering,
    cluster_estimates,
    plane_map,
    profiles,
)
from napari_msi.core.methods.metica.contrasts import is_clearly_skewed, non_gaussianity
from napari_msi.core.methods.metica.noise import noise_level, shape_of
from napari_msi.core.methods.metica.reduction import (
    Reduction,
    reduce_table,
    reduce_to_signal,
    require_count_or_share,
)
from napari_msi.core.methods.metica.runs import fastica, needs_skew
from napari_msi.core.methods.mnf.signal import Signal
from napari_msi.core.methods.reducer import Reducer
from napari_msi.core.methods.rows import Rows, Samples, checked_rows, clipped

OnRough = Callable[[np.ndarray], object] | None  # gets a first guess at the sources

_SEARCH_ROWS = 15_000
_RANK_ROWS = 2000
_SMALL_TABLE = 200
_BY_SOURCE = """components_ unmixing_ stability_ stability_spread_ kurtosis_ non_gaussianity_
    above_noise_"""


class MetICA(Reducer):
    """Independent component analysis after Liu et al. (2016), "MetICA: independent component
    analysis for high-resolution mass-spectrometry based non-targeted metabolomics".

    FastICA runs many times on the principal components. Its estimates are clustered, each
    cluster's most central estimate is a source, and a bootstrap ranks the sources.
    `transform(X) @ components_` approximates the centred X. Departures from the paper:

    - The runs see up to 15,000 evenly spread observations, and ranks are taken over 2,000.
    - Where logcosh misses a clearly skewed source, the contrast gains a term for skew.
    - Duplicate estimates are merged, and weigh in the clustering by their number.
    - A centrotype has the least sum of the distances' square roots, which stray runs pull less.
    - The index may not choose more clusters than components, nor a cut that loses a source on
      which the runs agree. Where rank correlation loses one anyway, Pearson's is used.
    - The bootstrap is smaller, and picks each table's axes among ten spare principal components.
      Beyond 200 observations it scores by Pearson's correlation.
    - `above_noise_` is added, and each source's heavy tail is made positive.

    Parameters
    ----------
    n_components
        The principal components to keep: a count, or a share of the variance (30 at most).
        None keeps 90 %, and lets `unmix` choose from the evidence.
    n_runs
        FastICA runs, half parallel and half by deflation.
    independent
        "samples": sources are independent over the rows, as maps are over pixels. "features":
        each row is centred, and `components_` are independent spectra, as in Rousseau's method.
    n_clusters
        The number of sources. None lets the paper's index choose.
    contrast
        "logcosh", the paper's; "skew", which also sees asymmetry; or "auto", to let trial runs
        decide.
    n_bootstraps, n_starts
        Resampled tables, and FastICA runs on each. The paper has 100 and 50.
    random_state
        The same seed gives the same result. None draws a seed.

    Attributes
    ----------
    components_
        Sources × signals, the most stable first.
    stability_, stability_spread_
        The bootstrap score, from 0 to 1, and its interquartile range over the starts.
    above_noise_
        Whether `non_gaussianity_` exceeds `noise_level_`, which Gaussian data rarely reach.
    limits_
        None, unless `unmix` weighed the noise. Each column's values are then held within these.
    kurtosis_
        Excess kurtosis: 0 for a Gaussian source.
    n_components_, n_clusters_, explained_variance_ratio_
        The principal components kept, the sources found, and each component's share of variance.
    contrast_, correlation_
        What the runs used, and how their estimates were compared: "spearman" or "pearson".
    cluster_index_
        n_clusters, index: the distance within clusters over that between them.
    scores_by_count_
        n_clusters, stability: a row per centrotype of each cut.
    estimates_
        x, y, source (from 1), count: a map of the distinct estimates.

    See Also
    --------
    unmix

    Examples
    --------
    >>> import numpy as np
    >>> from napari_msi import core as msi
    >>> X = np.random.default_rng(0).exponential(size=(200, 5))
    >>> msi.MetICA(2, n_runs=10, random_state=0).fit(X).components_.shape
    (2, 5)
    """

    limits_: np.ndarray | None = None  # on each column's values, where `unmix` weighed the noise

    def __init__(
        self,
        n_components: float | None = None,
        n_runs: int = defaults.N_RUNS,
        independent: str = "samples",
        *,
        n_clusters: int | None = None,
        contrast: str = "auto",
        n_bootstraps: int = 20,
        n_starts: int = 10,
        random_state: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_runs = n_runs
        self.independent = independent
        self.n_clusters = n_clusters
        self.contrast = contrast
        self.n_bootstraps = n_bootstraps
        self.n_starts = n_starts
        self.random_state = random_state

    def _fit(
        self, X: Samples, progress: Progress, signal: Signal | None = None, on_rough: OnRough = None
    ) -> None:
        self._check_parameters()
        X = checked_rows(self, X, reset=True)
        rng = np.random.default_rng(as_seed(self.random_state))
        transposed = self.independent == "features"
        if signal is None:
            reduced = reduce_table(X, self.n_components, transposed, progress.part(0, 0.1))
        else:
            reduced = reduce_to_signal(X, signal, self.n_components, progress.part(0, 0.1))
        scores = reduced.scores if reduced.searched is None else reduced.scores[reduced.searched]
        least = 0 if signal is None else signal.n_axes  # fewer sources would lose some of it
        with single_threaded():
            if on_rough is not None:
                on_rough(_rough_sources(reduced.scores[:, : reduced.n_axes]))
            unmixing = self._search(scores, reduced.n_axes, least, rng, progress.part(0.1, 1))
        self._set_loadings(reduced, unmixing)
        progress(1, "Ranking the sources")

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _encode(self, rows: np.ndarray) -> np.ndarray:
        if self.independent == "features":
            return (rows - rows.mean(axis=1, keepdims=True, dtype=np.float64)) @ self.unmixing_.T
        rows = rows if self.limits_ is None else clipped(rows, self.limits_)
        return (rows - self.mean_) @ self.unmixing_.T

    def _check_parameters(self) -> None:
        require_count_or_share(self.n_components)
        require_choice("independent", self.independent, ("samples", "features"))
        require_choice("contrast", self.contrast, ("auto", "logcosh", "skew"))
        for name in ("n_runs", "n_bootstraps", "n_starts"):
            require_count(name, getattr(self, name))
        if self.n_clusters is not None:
            require_count("n_clusters", self.n_clusters)

    def _search(
        self,
        scores: np.ndarray,
        n_axes: int,
        least: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> np.ndarray:
        """Sources × principal components, best first. Also sets the reliability attributes."""
        scores = scores[_search_rows(scores[:, :n_axes])]
        scores -= scores.mean(axis=0)
        whitening = _whitening(scores[:, :n_axes])
        white = scores[:, :n_axes] @ whitening.T
        ranked = spread_sample(len(white), _RANK_ROWS)

        with_skew = self.contrast == "skew" or (
            self.contrast == "auto" and needs_skew(white.T, rng, progress.part(0, 0.03))
        )
        self.contrast_ = "skew" if with_skew else "logcosh"
        starts = rng.normal(size=(self.n_runs, n_axes, n_axes))
        is_parallel = np.arange(self.n_runs) % 2 == 0
        found = fastica(
            white.T, starts, is_parallel, None, progress.part(0.03, 0.6), "Running ICA", with_skew
        )

        def cluster(estimates: np.ndarray) -> tuple[Clustering, np.ndarray]:
            tree = cluster_estimates(estimates, white[ranked], self.n_clusters, least)
            return tree, plane_map(tree.distances, rng)

        [(tree, places)] = list(
            map_chunks(
                cluster,
                [found.reshape(-1, n_axes)],
                progress.part(0.6, 0.65),
                "Clustering estimates",
            )
        )
        if tree.chosen < (self.n_clusters or 0):
            warn(
                f"The runs found only {tree.chosen} distinct source(s), not {self.n_clusters}. "
                "Ask for more components or fewer clusters."
            )

        again = bootstrap_estimates(
            scores,
            n_axes,
            self.n_bootstraps,
            self.n_starts,
            with_skew,
            rng,
            progress.part(0.65, 0.9),
        )
        centres = np.unique(np.concatenate([cut.centrotypes for cut in tree.partitions.values()]))
        # Ranks guard a small table against one odd sample. In a large one they mostly measure a
        # sparse source's background, and would put noise ahead of it.
        by_rank = tree.by_rank and len(white) <= _SMALL_TABLE
        centrotypes = profiles(tree.estimates[centres], white, by_rank)
        stability, spread = np.zeros((2, len(tree.estimates)))
        stability[centres], spread[centres] = bootstrap_scores(
            centrotypes, again, scores, by_rank, progress.part(0.9, 0.95)
        )

        chosen = tree.partitions[tree.chosen].centrotypes
        order = np.argsort(-stability[chosen], kind="stable")
        best = chosen[order]
        self.stability_, self.stability_spread_ = stability[best], spread[best]
        sources = tree.estimates[best] @ white.T
        # logcosh can isolate a source that it takes for Gaussian, as what the others leave.
        with_skew = with_skew or bool(is_clearly_skewed(sources, n_axes).any())
        self.non_gaussianity_ = non_gaussianity(sources, with_skew)
        self.noise_level_ = noise_level(len(white), n_axes, with_skew, rng, progress.part(0.95, 1))
        self.above_noise_ = self.non_gaussianity_ > self.noise_level_
        self._set_diagnostics(tree, places, stability, order)
        return tree.estimates[best] @ whitening

    def _set_diagnostics(
        self, tree: Clustering, places: np.ndarray, stability: np.ndarray, order: np.ndarray
    ) -> None:
        self.n_clusters_ = int(tree.chosen)
        self.correlation_ = "spearman" if tree.by_rank else "pearson"
        cuts = {n: tree.partitions[n] for n in sorted(tree.partitions)[1:] or [1]}
        self.cluster_index_ = pd.DataFrame(
            {"n_clusters": list(cuts), "index": [cut.index for cut in cuts.values()]}
        )
        scores = np.concatenate([stability[cut.centrotypes] for cut in cuts.values()])
        self.scores_by_count_ = pd.DataFrame(
            {"n_clusters": np.repeat(list(cuts), list(cuts)), "stability": scores}
        )
        source = np.argsort(order)[tree.partitions[tree.chosen].labels] + 1
        self.estimates_ = pd.DataFrame(
            {"x": places[:, 0], "y": places[:, 1], "source": source, "count": tree.counts}
        )

    def _set_loadings(self, reduced: Reduction, unmixing: np.ndarray) -> None:
        self.n_components_ = n_axes = reduced.n_axes
        self.explained_variance_ratio_ = reduced.pca.explained_variance_ratio_[:n_axes]
        scores, offset = reduced.scores[:, :n_axes], np.zeros(n_axes)
        self.limits_ = reduced.pca.limits_
        if reduced.searched is not None:  # the axes are centred on those rows only
            offset = scores.mean(axis=0)
            scores = scores - offset
        sources = scores @ unmixing.T
        skewness, self.kurtosis_ = shape_of(sources)
        factors = np.where(skewness < 0, -1, 1) / sources.std(axis=0)
        sources *= factors
        if self.independent == "features":
            self.mean_ = np.zeros(len(sources))
            self.components_ = np.ascontiguousarray(sources.T)
            self.unmixing_ = np.linalg.pinv(sources, 1e-5)
            return
        axes = reduced.pca.components_[:n_axes]
        filters = axes if reduced.pca.filters_ is None else reduced.pca.filters_[:n_axes]
        self.mean_ = (reduced.pca.mean_ + offset @ axes) * reduced.scale
        self.unmixing_ = (unmixing * factors[:, None]) @ filters / reduced.scale
        # Centrotypes come from different runs and may correlate, so loadings are least squares.
        loadings = np.linalg.pinv(sources.T @ sources, 1e-10) @ (sources.T @ scores)
        self.components_ = loadings @ axes * reduced.scale


def fit_sources(
    model: MetICA, rows: Rows, signal: Signal | None, progress: Progress, on_rough: OnRough
) -> None:
    """`fit`, within the signal's axes if they are known."""
    model._fit(rows, progress, signal, on_rough)


def _rough_sources(scores: np.ndarray) -> np.ndarray:
    """The three sources of a single run that lie nearest to the leading axes."""
    scores = scores - scores.mean(axis=0)
    sample = scores[_search_rows(scores)]
    whitening, start = _whitening(sample), np.eye(scores.shape[1])[None]
    found = fastica(whitening @ sample.T, start, np.ones(1, bool), with_skew=True)[0]
    sources = scores @ (found[np.argsort(-(found**2) @ sample.var(axis=0))[:3]] @ whitening).T
    return sources * np.where(shape_of(sources)[0] < 0, -1, 1)


def reorder_sources(model: MetICA, order: np.ndarray) -> None:
    for name in _BY_SOURCE.split():
        setattr(model, name, getattr(model, name)[order])
    model.estimates_["source"] = np.argsort(order)[model.estimates_["source"] - 1] + 1


def _search_rows(scores: np.ndarray) -> np.ndarray:
    """Evenly spread rows, and the few that make up much of an axis, which would be lost without."""
    rows = spread_sample(len(scores), _SEARCH_ROWS)
    squares = scores**2
    return np.union1d(rows, np.flatnonzero((squares > 0.01 * squares.sum(axis=0)).any(axis=1)))


def _whitening(scores: np.ndarray) -> np.ndarray:
    """ZCA whitening: it turns the axes least, so that rounding cannot reorder or flip them."""
    deviation = np.maximum(scores.std(axis=0), 1e-12 * scores.std())
    scaled = scores / deviation
    variance, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    return (axes / np.sqrt(np.maximum(variance, 1e-12))) @ axes.T / deviation
