"""Layers, backpropagation and Adam, on NumPy's arrays or on torch's.

A small network trains on NumPy's in half the time, and saves the seconds that torch takes to load.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from napari_msi.core.methods.networks import Array, Layers, activated, choose_device

_SMALL_NETWORK = 500_000  # weights; up to here a GPU or a second thread costs more than it gives
_EPSILON = 1e-8  # Adam's


class Backend:
    """The array library `xp`, and the device that its arrays are on."""

    def __init__(self, device: str, n_weights: int) -> None:
        self.xp: ModuleType = np
        if n_weights > _SMALL_NETWORK or device not in ("auto", "cpu"):
            import torch

            self.xp, self._device = torch, choose_device(device)

    def array(self, values: np.ndarray) -> Array:
        values = np.asarray(values, np.float32)
        return values if self.xp is np else self.xp.from_numpy(values).to(self._device)

    def numpy(self, values: Array) -> np.ndarray:
        return values if self.xp is np else values.cpu().numpy()


def count_weights(widths: Sequence[int]) -> int:
    return sum((int(n_in) + 1) * int(n_out) for n_in, n_out in itertools.pairwise(widths))


class Perceptron:
    """All weights lie in one array, so that Adam changes them at once."""

    def __init__(
        self, widths: Sequence[int], activation: str, rng: np.random.Generator, backend: Backend
    ) -> None:
        self._widths, self._activation, self._backend = widths, activation, backend
        drawn = rng.random(count_weights(widths), np.float32)
        for weights, biases in self._split(drawn):
            for part in (weights, biases):  # uniform within ± 1 / √inputs
                part -= 0.5
                part *= 2 / math.sqrt(weights.shape[1])
        self.weights, self._n_steps = backend.array(drawn), 0
        self.gradient, self._mean, self._square = map(backend.xp.zeros_like, [self.weights] * 3)
        self._layers, self._gradients = self._split(self.weights), self._split(self.gradient)
        self._inputs: list[Array] = []

    def forward(self, values: Array) -> Array:
        xp, self._inputs = self._backend.xp, []
        for weights, biases in self._layers:
            if self._inputs:
                values = activated(xp, values, self._activation)
            self._inputs.append(values)
            values = values @ weights.T
            values += biases
        return values

    def backward(self, slope: Array, *, to_inputs: bool = False) -> Array:
        """From the loss's gradient at the last outputs, set `gradient`."""
        xp = self._backend.xp
        for depth in reversed(range(len(self._layers))):
            inputs, (of_weights, of_biases) = self._inputs[depth], self._gradients[depth]
            xp.matmul(slope.T, inputs, out=of_weights)
            xp.sum(slope, 0, out=of_biases)
            if depth or to_inputs:
                slope = slope @ self._layers[depth][0]
            if depth:
                slope *= (inputs + 1).clip(0, 1) if self._activation == "elu" else inputs > 0
        return slope

    def descend(self, rate: float, decays: tuple[float, float]) -> None:
        """One step of Adam along `gradient`."""
        (first, second), self._n_steps = decays, self._n_steps + 1
        mean, square, gradient = self._mean, self._square, self.gradient
        if self._backend.xp is not np:
            self._descend_fused(rate, decays)
            return
        mean += (1 - first) * (gradient - mean)
        square += (1 - second) * (gradient * gradient - square)
        trusted = math.sqrt(1 - second**self._n_steps)
        size = rate * trusted / (1 - first**self._n_steps)
        self.weights -= size * mean / (np.sqrt(square) + _EPSILON * trusted)

    def _descend_fused(self, rate: float, decays: tuple[float, float]) -> None:
        """torch's own needs no copies of a large network."""
        from torch.optim.adam import adam

        done = self.weights.new_tensor(self._n_steps - 1)
        adam(
            [self.weights],
            [self.gradient],
            [self._mean],
            [self._square],
            [],
            [done],
            fused=True,
            amsgrad=False,
            beta1=decays[0],
            beta2=decays[1],
            lr=rate,
            weight_decay=0.0,
            eps=_EPSILON,
            maximize=False,
        )

    def layers(self) -> Layers:
        """They may share their memory with the network, and then change as it trains."""
        return self._split(self._backend.numpy(self.weights))

    def _split(self, flat: Array) -> Layers:
        layers = []
        for n_in, n_out in itertools.pairwise(map(int, self._widths)):
            weights, flat = flat[: n_in * n_out].reshape(n_out, n_in), flat[n_in * n_out :]
            layers.append((weights, flat[:n_out]))
            flat = flat[n_out:]
        return layers
