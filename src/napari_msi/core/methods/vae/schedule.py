"""How long a network trains, and at what share of its learning rate."""

from __future__ import annotations

import math

import numpy as np

_WARMING = 0.1  # of a fixed number of steps
_WINDOW = 30  # steps whose losses are averaged, since one batch's is noisy
_LEAST_FALL = 0.04  # of the loss, over one window
_COOLING = 1.5  # as a multiple of the steps that the loss needed to level off


class Schedule:
    """A fixed number of steps. If annealed, the rate is warmed up and then lowered to zero."""

    def __init__(self, n_steps: int, anneal: bool) -> None:
        self.n_steps, self._anneal = n_steps, anneal

    def share(self, losses: np.ndarray) -> float:
        """For the step that follows these."""
        done = (len(losses) + 0.5) / self.n_steps
        return min(done / _WARMING, 1) * _cooled(done) if self._anneal else 1.0


class UntilLevel(Schedule):
    """The full rate until the loss levels off, then a cosine decay. `n_steps` can only fall."""

    def __init__(self, n_steps: int) -> None:
        super().__init__(n_steps, anneal=True)
        self._level = round(n_steps / (1 + _COOLING))

    def share(self, losses: np.ndarray) -> float:
        step = len(losses)
        if 2 * _WINDOW < step < self._level and step % _WINDOW == 0:
            before, last = losses[-2 * _WINDOW :].reshape(2, -1).mean(axis=1)
            if before - last < _LEAST_FALL * last:
                self._level, self.n_steps = step, round(step * (1 + _COOLING))
        if step < self._level:
            return min((step + 1) / _WINDOW, 1)
        return _cooled((step + 0.5 - self._level) / (self.n_steps - self._level))


def _cooled(done: float) -> float:
    return 0.5 * (1 + math.cos(math.pi * done))
