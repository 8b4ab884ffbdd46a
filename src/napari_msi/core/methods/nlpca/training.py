"""Fitting the generating network of `NLPCA` and its scores together. Importing this loads torch."""

from __future__ import annotations

import numpy as np
import torch
from scipy import linalg

from napari_msi.core.base.progress import Progress
from napari_msi.core.methods import networks
from napari_msi.core.methods.networks import Layers
from napari_msi.core.methods.nlpca.start import Curve, leading_axes

# With later components to take up the scatter, the first must not bend towards it.
_HIERARCHY_STIFFNESS = 12
# A zigzag shorter than the scatter always lowers the error, however many samples there are.
# A cost of curvature² × scatter² for each sample outweighs that, from a factor of a quarter up.
_BENDING = 3.0
_BENDING_POINTS = 100
_ROUND = 20  # iterations between progress reports


def train(
    values: np.ndarray,
    seen: np.ndarray,
    curve: Curve,
    *,
    n_components: int,
    circular: bool,
    hidden: int,
    weight_decay: float,
    max_iter: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Layers, np.ndarray]:
    """The network and the samples' scores. An open first component runs from about -1 to 1."""
    weight_decay *= curve.variance * (1 if n_components == 1 else _HIERARCHY_STIFFNESS)
    start = _start(values, seen, curve, n_components, circular, hidden, weight_decay, rng)
    parameters = [torch.tensor(array, requires_grad=True) for array in start]
    scores, inner, inner_bias, outer, outer_bias = parameters
    targets, weights = torch.tensor(values), None if seen.all() else torch.tensor(seen)
    spread, n_samples = torch.tensor(start[0].std(axis=0) + 1e-6), len(values)

    low, high = (
        (-np.pi, np.pi) if circular else (start[0][:, 0].min() - 0.2, start[0][:, 0].max() + 0.2)
    )
    grid, step = np.linspace(low, high, _BENDING_POINTS, retstep=True)
    path = torch.tensor(np.column_stack([np.cos(grid), np.sin(grid)] if circular else [grid]))
    length = np.linalg.norm(np.diff(curve.points, axis=0), axis=1).sum() + 1e-9
    # The grid's step, in the units of the data.
    stride = length * step / (2 * np.pi if circular else 2)
    bending = _BENDING * n_samples * (curve.scatter / stride**2) ** 2 / values.shape[1]

    def standardised() -> torch.Tensor:
        # Held at one size, or the scores would grow without end as the weights decay.
        fixed = (scores - scores.mean(0)) * spread / (scores.var(0, correction=0) + 1e-12).sqrt()
        return torch.cat([scores[:, :1], fixed[:, 1:]], dim=1) if circular else fixed

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        first, later = standardised().split([1, n_components - 1], dim=1)
        inputs = torch.cat([first.cos(), first.sin(), later] if circular else [first, later], dim=1)
        total = weight_decay * (inner.square().sum() + outer.square().sum() / values.shape[1])
        turns = torch.tanh(path @ inner[:, : 1 + circular].T + inner_bias).diff(n=2, dim=0)
        total = total + bending * (turns @ outer.T).square().sum() / len(turns)
        # The hierarchical error: each leading set of components must do as well as it can alone.
        for used in range(1 + circular, inputs.shape[1] + 1):
            units = torch.tanh(inputs[:, :used] @ inner[:, :used].T + inner_bias)
            error = torch.addmm(outer_bias, units, outer.T) - targets
            error = error if weights is None else error * weights
            total = total + error.square().sum() / values.shape[1]
        total = total / n_samples
        total.backward()
        return total

    optimiser = torch.optim.LBFGS(
        parameters,
        max_iter=_ROUND,
        history_size=20,
        line_search_fn="strong_wolfe",
        tolerance_grad=0,
        tolerance_change=1e-12,
    )
    with networks.training():
        for done in range(0, max_iter, _ROUND):
            progress(done / max_iter, "Fitting the curve")
            optimiser.step(loss)
    arrays = [tensor.detach().numpy() for tensor in (standardised(), *parameters[1:])]
    return [(arrays[1], arrays[2]), (arrays[3], arrays[4])], arrays[0]


def _start(
    values: np.ndarray,
    seen: np.ndarray,
    curve: Curve,
    n_components: int,
    circular: bool,
    hidden: int,
    weight_decay: float,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Scores from the starting curve and its residuals, and a network that already draws it."""
    place, along = curve.memberships.argmax(axis=1), curve.arc_lengths(circular)
    if circular:
        grid = 2 * np.pi * along - np.pi
        angles = 2 * np.pi * np.arange(hidden) / hidden
        inner = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
        bias, inputs = (
            np.resize([-1.2, 0, 1.2], hidden),
            np.column_stack([np.cos(grid), np.sin(grid)]),
        )
    else:
        grid = 2 * (along - along[place].mean())
        steepness = max(hidden / 6, 1)
        inner, inputs = np.full((hidden, 1), steepness), grid[:, None]
        bias = -steepness * np.linspace(grid[0], grid[-1], hidden)
    units = np.column_stack([np.tanh(inputs @ inner.T + bias), np.ones(len(grid))])
    weighted = units.T * (curve.memberships.sum(axis=0) + 0.01)
    ridge = (weight_decay + 1e-8) * np.diag([1.0] * hidden + [0.0])
    outer = np.linalg.solve(weighted @ units + ridge, weighted @ curve.points).T

    residual = (values - curve.points[place]) * seen
    axes = leading_axes(residual, n_components - 1)
    length = np.linalg.norm(np.diff(curve.points, axis=0), axis=1).sum() + 1e-9
    scores = np.column_stack([grid[place], 2 * residual @ axes / length])
    # Each later component gets a unit of its own, through which it acts linearly at first.
    inner = linalg.block_diag(inner, np.eye(n_components - 1))
    inner[:hidden, 1 + circular :] = rng.normal(0, 0.02, (hidden, n_components - 1))
    bias = np.append(bias, np.zeros(n_components - 1))
    arrays = scores, inner, bias, np.hstack([outer[:, :-1], axes * length / 2]), outer[:, -1]
    return [np.ascontiguousarray(array, np.float64) for array in arrays]
