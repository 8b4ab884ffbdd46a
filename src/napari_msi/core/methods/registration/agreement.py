"""How well the section's edges predict the stain's under a placement, and its maximisation.

The score is the mutual information of a linear model between the two pictures' gradients. Plain
intensities would not do: any two smooth blobs explain each other.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, ndimage, optimize

from napari_msi.core.methods.registration.pictures import (
    Pyramid,
    Template,
    affine,
    moved,
    places,
    scale_of,
)

_BLUR = 0.7  # in cells; it takes the worst noise out of the differences
_GREY_NOISE = 0.5  # of 255 levels: smaller differences are rounding and compression
_UNEXPLAINED = 0.003  # the share of any stain's edges that no model is trusted to explain
_USUAL_STRETCH = 0.05  # what cutting, drying and staining do to a section's proportions
_CELLS_PER_OBSERVATION = 12.0  # blurred neighbours are not independent
_REACH = 6.0  # in cells: how far one climb may move any part of the map


class Agreement:
    """The score on cells that are `step` of the section's pixels wide."""

    def __init__(self, template: Template, step: float, *, has_margin: bool = False) -> None:
        channels, counts, self.to_section = template.at(step, has_margin=has_margin)
        self._shape, self._cells = counts.shape, places(counts.shape)
        self._counts = _corners_all(counts).ravel()
        edges = _edges(channels.astype(float)) * self._counts[:, None]
        edges = edges * _damping(edges, _usual(edges, self._counts))[0]
        basis, sizes, _ = np.linalg.svd(edges.reshape(-1, edges.shape[2]), full_matrices=False)
        self._basis = np.ascontiguousarray(basis[:, sizes > 1e-6 * sizes[0]])
        self._n_observations = self._counts.sum() / _CELLS_PER_OBSERVATION
        inside = self._cells[counts.ravel()]
        centre, self._radius = inside.mean(axis=0), np.sqrt(inside.var(axis=0).sum())
        # In these units, a change of one in any parameter moves the cells by about one.
        self._to_unit = affine(np.eye(2) / self._radius, -centre / self._radius)
        self._unit = np.c_[moved(self._to_unit, self._cells), np.ones(len(self._cells))]

    def climb(self, stain: Pyramid, matrix: np.ndarray, n_steps: int) -> tuple[float, np.ndarray]:
        """The score, penalised for stretching, and the map at the nearest local maximum."""
        start = matrix @ self.to_section
        image, to_scan = stain.at(scale_of(start) * 0.9)
        start = np.linalg.inv(to_scan) @ start
        there = moved(start, self._cells)
        is_inside = ((there > -0.5) & (there < np.array(image.shape[:2]) - 0.5)).all(axis=1)
        counts = self._counts & _corners_all(is_inside.reshape(self._shape)).ravel()
        if not counts.any():
            return 0.0, matrix
        usual = _usual(_edges(_sample(image, there)[0].reshape(*self._shape, -1)), counts)
        usual += _GREY_NOISE**2

        def changed(change: np.ndarray) -> np.ndarray:
            return start @ (
                np.eye(3) + np.vstack([change.reshape(2, 3), [0, 0, 0]]) @ self._to_unit
            )

        def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
            now = changed(change)
            values, slopes = _sample(image, moved(now, self._cells))
            score, by_value = self._information(values, counts, usual)
            by_place = np.einsum("anc,nc->an", slopes, by_value)
            stretch, by_linear = _stretch(to_scan[:2, :2] @ now[:2, :2])
            weight = 0.5 / _USUAL_STRETCH**2 / self._n_observations
            slope = by_place @ self._unit
            slope[:, :2] -= weight * to_scan[:2, :2].T @ by_linear / self._radius
            return weight * stretch - score, -(start[:2, :2].T @ slope).ravel()

        # Scaled so that the first step, which is the gradient itself, is a fraction of a cell.
        first, slope = loss(np.zeros(6))
        if not n_steps or not slope.any():
            return -first, matrix
        gain, reach = 0.5 / np.linalg.norm(slope), min(_REACH, self._radius / 3)
        found = optimize.minimize(
            lambda change: tuple(gain * part for part in loss(change)),
            np.zeros(6),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-reach, reach)] * 6,
            options={"maxfun": n_steps, "maxiter": n_steps, "maxls": 5, "ftol": 1e-5},
        )
        return -found.fun / gain, to_scan @ changed(found.x) @ np.linalg.inv(self.to_section)

    def edges_compared(
        self, stain: Pyramid, matrix: np.ndarray, margin: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stain's edges as the section predicts them, as they are, and the cells that count.

        The second reaches `margin` cells further. Colours weigh as well as they are predicted.
        """
        start, wide = matrix @ self.to_section, np.add(self._shape, 2 * margin)
        image, to_scan = stain.at(scale_of(start) * 0.9)
        values = _sample(image, moved(np.linalg.inv(to_scan) @ start, places(tuple(wide)) - margin))
        edges = _edges(values[0].reshape(*wide, -1))
        counts = self._counts.reshape(np.subtract(self._shape, 1))
        inner = np.pad(np.ones_like(counts), margin).ravel()
        edges *= _damping(edges, _usual(edges[:, inner], self._counts) + _GREY_NOISE**2)[0]
        own = (edges[:, inner] * self._counts[:, None]).reshape(-1, edges.shape[2])
        explained, total = self._basis.T @ own, own.T @ own
        total += np.eye(len(total)) * (_UNEXPLAINED * np.trace(total) + 1e-9)
        shares, colours = linalg.eigh(explained.T @ explained, total)
        predicted = (self._basis @ explained).reshape(2, -1, len(total))
        first, second = (np.hstack(one @ (colours * shares)) for one in (predicted, edges))
        return first.reshape(*counts.shape, -1), second.reshape(*wide - 1, -1), counts

    def _information(
        self, values: np.ndarray, counts: np.ndarray, usual: float
    ) -> tuple[float, np.ndarray]:
        """The score, and its derivative by each of the stain's values."""
        edges = _edges(values.reshape(*self._shape, -1)) * counts[:, None]
        damping, rate = _damping(edges, usual)
        damped = (edges * damping).reshape(-1, values.shape[1])
        explained, total = self._basis.T @ damped, damped.T @ damped
        identity = np.eye(len(total))
        total += identity * (_UNEXPLAINED * np.trace(total) + len(damped) * _GREY_NOISE**2 / 10)
        left = total - explained.T @ explained
        score = (np.linalg.slogdet(total)[1] - np.linalg.slogdet(left)[1]) / 2
        of_left = np.linalg.inv(left)
        by_total = np.linalg.inv(total) - of_left
        by_total += identity * _UNEXPLAINED * np.trace(by_total)
        slope = (damped @ by_total + self._basis @ (explained @ of_left)).reshape(edges.shape)
        along = np.einsum("anc,anc->n", slope, edges)[:, None]
        slope = (slope + rate * along * edges) * damping * counts[:, None]
        return float(score), _edges_backwards(slope, self._shape)


def _corners_all(is_true: np.ndarray) -> np.ndarray:
    return is_true[:-1, :-1] & is_true[1:, :-1] & is_true[:-1, 1:] & is_true[1:, 1:]


def _soft(image: np.ndarray) -> np.ndarray:
    # With mirrored edges the blur is its own transpose.
    return ndimage.gaussian_filter(image, _BLUR, mode="reflect", axes=(0, 1), radius=2)


def _edges(image: np.ndarray) -> np.ndarray:
    """Differences along both diagonals of each square of four cells: 2 × squares × channels."""
    soft = _soft(image)
    both = soft[1:, 1:] - soft[:-1, :-1], soft[1:, :-1] - soft[:-1, 1:]
    return np.stack(both).reshape(2, -1, image.shape[2])


def _edges_backwards(slope: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    first, second = slope.reshape(2, shape[0] - 1, shape[1] - 1, -1)
    image = np.zeros((*shape, slope.shape[2]))
    image[1:, 1:] += first
    image[:-1, :-1] -= first
    image[1:, :-1] += second
    image[:-1, 1:] -= second
    return _soft(image).reshape(-1, slope.shape[2])


def _usual(edges: np.ndarray, counts: np.ndarray) -> float:
    return float(np.median(np.einsum("anc,anc->n", edges, edges)[counts])) + 1e-12


def _damping(edges: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Strong edges count by their square root, or a fold or the scan's frame would dominate.

    Returns the factor, and twice the derivative of its logarithm by the squared strength.
    """
    energy = np.einsum("anc,anc->n", edges, edges)[:, None] + usual
    return (usual / energy) ** 0.25, -0.5 / energy


def _sample(image: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bilinear values, and their derivatives down and across."""
    last = np.array(image.shape[:2]) - 1
    held = np.clip(points, 0, last - 1e-6)
    corner = held.astype(np.intp)
    down, across = (held - corner).T[..., None]
    flat, width = image.reshape(-1, image.shape[2]), image.shape[1]
    first = corner[:, 0] * width + corner[:, 1]
    a, b, c, d = (flat.take(first + shift, axis=0) for shift in (0, 1, width, width + 1))
    top, bottom = a + across * (b - a), c + across * (d - c)
    slopes = np.stack([bottom - top, b - a + down * (d - c - b + a)])
    return top + down * (bottom - top), slopes * (held == points).T[..., None]


def _stretch(linear: np.ndarray) -> tuple[float, np.ndarray]:
    """Nearly the squared log of the ratio of the map's two scales, and its derivative."""
    area, squares = abs(np.linalg.det(linear)), (linear**2).sum()
    return squares / area - 2, (2 * linear - squares * np.linalg.inv(linear).T) / area
