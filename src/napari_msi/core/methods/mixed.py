"""Linear mixed models for many responses at once: REML, and F tests after Satterthwaite.

statsmodels fits one response at a time and reports Wald z tests, which find far too much when
there are few subjects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from napari_msi.core.base.chunks import row_chunks
from napari_msi.core.base.progress import SILENT, Progress

_ITERATIONS = 100
_LEAST_RESIDUAL = 1e-10  # of a response's variance
_LEAST_SHARE = 0.05  # of an estimate's variance, for a random effect to bear on its test


@dataclass(frozen=True)
class MixedFit:
    """Each array's first axis runs over the responses."""

    coefficients: np.ndarray
    variances: np.ndarray  # of each random effect, then of the residual
    f: np.ndarray  # × tests, as are the next two
    freedom: np.ndarray  # the denominator's
    p: np.ndarray


def fit_mixed(
    responses: np.ndarray,
    fixed: np.ndarray,
    random: Sequence[np.ndarray],
    tests: Sequence[np.ndarray],
    progress: Progress = SILENT,
) -> MixedFit:
    """Fit each column of `responses`.

    `fixed` has full rank and a first column of ones. `random` holds an indicator matrix for each
    random intercept. Each test lists the columns of `fixed` whose coefficients might all be zero.
    """
    mean, spread = responses.mean(axis=0), responses.std(axis=0)
    varies = spread > 1e-10 * np.abs(mean)
    unit = (responses - mean) / np.where(varies, spread, np.inf)
    # Outside the span of the effects there is only residual, so one sum of squares stands for it.
    basis = linalg.orth(np.hstack([fixed, *random]))
    inside = (basis.T @ unit).T
    outside = np.maximum((unit**2).sum(axis=0) - (inside**2).sum(axis=1), 0)
    shapes = [basis.T @ groups @ groups.T @ basis for groups in random] + [np.eye(basis.shape[1])]
    strata = _strata(basis.T @ fixed, [basis.T @ groups for groups in random], tests)
    model = _Model(basis.T @ fixed, np.array(shapes), len(fixed) - basis.shape[1], *strata)
    parts = []
    for chunk in row_chunks(len(inside), model.shapes.size, 1 << 19):
        progress(chunk.start / len(inside), "Testing")
        variances = model.estimate_variances(inside[chunk], outside[chunk])
        parts.append((variances, *model.test(inside[chunk], variances, tests)))
    variances, coefficients, f, freedom = map(np.concatenate, zip(*parts, strict=True))
    coefficients *= spread[:, None]
    coefficients[:, 0] += mean
    p = stats.f.sf(f, [len(columns) for columns in tests], freedom)
    return MixedFit(coefficients, variances * (spread * varies)[:, None] ** 2, f, freedom, p)


def _strata(
    fixed: np.ndarray, random: Sequence[np.ndarray], tests: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each random effect's degrees of freedom, and which tests compare whole groups of it."""

    def added(block: np.ndarray, *known: np.ndarray) -> int:
        before, after = (
            np.linalg.matrix_rank(np.hstack(blocks), rtol=1e-9)
            for blocks in (known, (*known, block))
        )
        return int(after - before)

    freedom = [
        added(groups, fixed, *(other for other in random if added(groups, other)))
        for groups in random
    ]
    is_between = [
        [
            added(fixed[:, columns], groups, np.delete(fixed, columns, axis=1)) < len(columns)
            for groups in random
        ]
        for columns in tests
    ]
    return np.array(freedom, float), np.array(is_between, bool)


@dataclass(frozen=True)
class _Model:
    fixed: np.ndarray
    shapes: np.ndarray  # the covariance is their sum, weighted by the variances
    n_outside: int
    group_freedom: np.ndarray  # of each random effect
    is_between: np.ndarray  # tests × random effects

    def estimate_variances(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Fisher scoring, held at zero from below, with steps halved until they gain."""
        n_shapes = len(self.shapes)
        least = np.append(np.zeros(n_shapes - 1), _LEAST_RESIDUAL)
        variances = np.full((len(inside), n_shapes), 1 / n_shapes)
        best, deviance = variances.copy(), np.full(len(inside), np.inf)
        active = np.arange(len(inside))
        for _ in range(_ITERATIONS):
            trial, residual = variances[active], variances[active, -1]
            _, _, projector, log_determinant = self._solve(trial)
            weighted = np.einsum("rij,rj->ri", projector, inside[active])
            reached = log_determinant + (weighted * inside[active]).sum(axis=1)
            reached += self.n_outside * np.log(residual) + outside[active] / residual
            gains = reached <= deviance[active] + 1e-9
            best[active[gains]], deviance[active[gains]] = trial[gains], reached[gains]

            information = self._information(projector, residual)
            target = 0.5 * np.einsum(
                "ri,kij,rj->rk", weighted, self.shapes, weighted, optimize=True
            )
            target[:, -1] += 0.5 * outside[active] / residual**2
            proposed = np.maximum(_solve_non_negative(information, target), least)
            proposed[:, -1] = np.maximum(proposed[:, -1], 1e-3 * residual)
            variances[active] = np.where(gains[:, None], proposed, (trial + best[active]) / 2)
            moved = np.abs(variances[active] - best[active]) / (best[active] + best[active, -1:])
            active = active[moved.max(axis=1) > 1e-7]
            if not len(active):
                break
        return best

    def test(
        self, inside: np.ndarray, variances: np.ndarray, tests: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, and each test's F statistic and denominator degrees of freedom."""
        estimator, covariance, projector, _ = self._solve(variances)
        coefficients = np.einsum("rpi,ri->rp", estimator, inside)
        # A variance estimated as zero stays in here, so subjects never turn into sections.
        uncertainty = _inverse(self._information(projector, variances[:, -1]))
        f, freedom = np.empty((2, len(inside), len(tests)))
        for test, columns in enumerate(tests):
            spread, axes = np.linalg.eigh(covariance[:, columns][:, :, columns])
            contrasts = axes.transpose(0, 2, 1) @ estimator[:, columns]
            f[:, test] = (np.einsum("rci,ri->rc", contrasts, inside) ** 2 / spread).mean(axis=1)
            slopes = np.einsum("rci,kij,rcj->rck", contrasts, self.shapes, contrasts, optimize=True)
            each = 2 * spread**2 / np.einsum("rck,rkl,rcl->rc", slopes, uncertainty, slopes)
            # Fai and Cornelius: match the mean of a sum of squared t statistics.
            excess = (2 / np.maximum(each - 2, 1e-9)).mean(axis=1)
            freedom[:, test] = np.where(each.min(axis=1) > 2, 2 + 2 / excess, each.min(axis=1))
            # In unbalanced designs the approximation falls far below what the subjects' means have.
            shares = (slopes * variances[:, None] / spread[:, :, None]).max(axis=1)[:, :-1]
            bears = self.is_between[test] | (shares > _LEAST_SHARE)
            floor = np.where(bears, self.group_freedom, np.inf).min(axis=1, initial=np.inf)
            freedom[:, test] = np.maximum(freedom[:, test], np.where(bears.any(axis=1), floor, 0))
        return coefficients, f, freedom

    def _solve(
        self, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients' estimator and covariance, and REML's projector and determinant."""
        total = np.tensordot(variances, self.shapes, 1)
        precision = np.linalg.inv(total)
        weighted = self.fixed.T @ precision
        normal = weighted @ self.fixed
        covariance = np.linalg.inv(normal)
        estimator = covariance @ weighted
        projector = precision - weighted.transpose(0, 2, 1) @ estimator
        return (
            estimator,
            covariance,
            projector,
            np.linalg.slogdet(total)[1] + np.linalg.slogdet(normal)[1],
        )

    def _information(self, projector: np.ndarray, residual: np.ndarray) -> np.ndarray:
        products = projector[:, None] @ self.shapes
        information = 0.5 * np.einsum("rkij,rlji->rkl", products, products)
        information[:, -1, -1] += 0.5 * self.n_outside / residual**2
        return information


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Scaled first, since variances can differ by many orders of magnitude."""
    size = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    scale = size[:, :, None] * size[:, None, :]
    return np.linalg.pinv(matrices / scale, hermitian=True) / scale


def _solve_non_negative(information: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve, then hold the most negative random variance at zero and solve for the rest."""
    is_free, identity = np.ones(target.shape, bool), np.eye(target.shape[1])
    while True:
        reduced = np.where(is_free[:, :, None] & is_free[:, None, :], information, identity)
        solution = np.einsum("rkl,rl->rk", _inverse(reduced), target * is_free) * is_free
        rows = np.flatnonzero((solution[:, :-1] < 0).any(axis=1))
        if not len(rows):
            return solution
        is_free[rows, solution[rows, :-1].argmin(axis=1)] = False
