"""Layers and Adam from torch's functions: its classes take seconds to load its compiler."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import torch
from torch.nn import functional
from torch.optim.adam import adam

from napari_msi.core.methods.networks import Layers


class Perceptron:
    """Initialised as torch would, but from our generator: the global one is the user's."""

    def __init__(
        self,
        widths: Sequence[int],
        activation: str,
        generator: torch.Generator,
        device: torch.device,
    ) -> None:
        self._activation = functional.elu_ if activation == "elu" else functional.relu_
        self.parameters = []
        for n_in, n_out in itertools.pairwise(widths):
            bound = 1 / math.sqrt(n_in)
            for shape in ((n_out, n_in), (n_out,)):
                values = torch.empty(shape).uniform_(-bound, bound, generator=generator)
                self.parameters.append(values.to(device).requires_grad_())

    def __call__(self, values: torch.Tensor) -> torch.Tensor:
        for at in range(0, len(self.parameters), 2):
            values = self._activation(values) if at else values
            values = functional.linear(values, *self.parameters[at : at + 2])
        return values

    def layers(self) -> Layers:
        """They may share their memory with the network, and then change as it trains."""
        arrays = [parameter.detach().cpu().numpy() for parameter in self.parameters]
        return list(zip(arrays[::2], arrays[1::2], strict=True))


class Adam:
    def __init__(self, parameters: list[torch.Tensor]) -> None:
        self._parameters = parameters
        self._means, self._squares = ([*map(torch.zeros_like, parameters)] for _ in range(2))
        self._steps = [torch.zeros((), device=one.device) for one in parameters]

    def step(self, loss: torch.Tensor, rate: float) -> None:
        gradients = [one.contiguous() for one in torch.autograd.grad(loss, self._parameters)]
        with torch.no_grad():
            adam(
                self._parameters,
                gradients,
                self._means,
                self._squares,
                [],
                self._steps,
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=rate,
                weight_decay=0.0,
                eps=1e-8,
                maximize=False,
            )
