"""`Trajectory`: what `trace` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from napari_msi.core.analysis import noise
from napari_msi.core.analysis.gradients import Gradient
from napari_msi.core.analysis.trajectory.guide import verdict_on
from napari_msi.core.analysis.trajectory.order import Order, objection, order_note
from napari_msi.core.base.errors import InputError, warn
from napari_msi.core.base.progress import Progress, ProgressCallback
from napari_msi.core.base.provenance import Provenance
from napari_msi.core.data.features.features import (
    Features,
    best_ions,
    labels_of,
    layout_of,
    name_of,
    subset_of,
    target_of,
)
from napari_msi.core.data.pixels.distances import area_images, distances_from
from napari_msi.core.data.pixels.labels import Labels
from napari_msi.core.methods.nlpca.model import NLPCA, curve_at, reversed_curve

_BINS = 30
_NO_END = 0.1  # of the pixels, to either side of their middle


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

    @property
    def has_order(self) -> bool:
        """False if `summary` says that the order of the pixels means nothing."""
        return not objection(self._order, noise.noise_of(self))

    def summary(self) -> str:
        """Whether there is a curve worth reading, and whether its order means anything.

        Returns
        -------
        str
            One line of plain words.
        """
        line = "" if self.is_curved else " A straight line says about as much."
        shares = (
            f"The curve explains {self.explained_variance:.1%} of the variance, and the first "
            f"principal component {self.pca_explained_variance:.1%}.{line}"
        )
        return shares + caveat_of(self) if self.has_order else f"{caveat_of(self).strip()} {shares}"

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
            The position. Beyond the curve, the nearer end stands in, with a warning.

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

    def ranking(self, top: int | None = 10, *, fold_isotopes: bool = False) -> pd.DataFrame:
        """The ions that the position explains best, over the whole curve.

        Parameters
        ----------
        top
            How many to give; None gives all.
        fold_isotopes
            Leave out the probable carbon-13 peaks of other ions.

        Returns
        -------
        pandas.DataFrame
            mz, the share of its variance that is `explained`, the position of its `peak`, and
            isotope_of.
        """
        return self._gradient.ranking(self.features, top, fold_isotopes)

    def orders_in(
        self, regions: Labels, *, progress: ProgressCallback | None = None
    ) -> pd.DataFrame:
        """Which regions have an order of their own, so that tracing within them is worthwhile.

        Parameters
        ----------
        regions
            Any pixel labels, such as those of `segment`.
        progress
            Called with the fraction done and the stage. Raise from it to cancel.

        Returns
        -------
        pandas.DataFrame
            A row per region: region, pixels, has_order, and the `note` that says why not.
        """
        labels, given = labels_of(self.features, regions), self.provenance["parameters"]
        rows, options = [], (given["transform"], given.get("smoothing", 1.0))
        for code, report in enumerate(Progress(progress).split(len(labels.names))):
            own = subset_of(self.features, labels.codes == code)
            note = verdict_on(own, *options, report)
            rows.append((labels.names[code], len(own), not note, note))
        return pd.DataFrame(rows, columns=["region", "pixels", "has_order", "note"])

    def starting_at(self, start: Labels) -> Trajectory:
        """The same curve, walked from the end that is at these pixels.

        Parameters
        ----------
        start
            Any pixel labels, on or beside the traced pixels.

        Returns
        -------
        Trajectory
            This one, or its `flipped` copy.
        """
        where, grids = name_of(self.features), layout_of(self.features).grids
        if self.model.circular:
            raise InputError(
                f"The curve through {where} is closed, so it has no start. Leave it out."
            )
        areas, is_near = area_images(start, target_of(self.features), "start"), []
        for name, grid in grids.items():
            distance = np.nan_to_num(distances_from(areas[name], grid)[0], nan=np.inf).clip(0)
            is_near.append(np.isfinite(distance) & (distance <= distance.min()))
        ranks = pd.Series(self.scores[:, 0]).rank(pct=True)[np.concatenate(is_near)].mean()
        if not abs(ranks - 0.5) > _NO_END:
            warn(
                f"The start lies at neither end of the curve through {where}, so its direction "
                "may not be the one that you meant. Choose a start nearer to one end."
            )
        return self.flipped() if ranks > 0.5 else self

    @cached_property
    def _gradient(self) -> Gradient:
        """In bins of equally many pixels, which is how a position is best read."""
        place = self.scores[:, 0]
        edges = np.nanquantile(place, np.linspace(0, 1, min(_BINS, len(place) // 3 + 2))[1:-1])
        bins = np.where(np.isnan(place), -1, np.searchsorted(edges, place))
        return Gradient.of(self.features, place, bins, np.zeros(len(place), int))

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


def gradient_of(trajectory: Trajectory) -> Gradient:
    return trajectory._gradient


def is_flipped(trajectory: Trajectory) -> bool:
    return trajectory._is_flipped


def sketch_of(trajectory: Trajectory) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some pixels' positions; and those pixels and the curve, on two principal components."""
    return trajectory.scores[trajectory._cloud_rows, 0], trajectory._cloud, trajectory._path
