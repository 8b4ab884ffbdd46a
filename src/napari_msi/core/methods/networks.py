"""What the torch models share: devices, seeded layers, and running them without torch."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_msi.core.base.errors import InputError

if TYPE_CHECKING:
    import torch

Array = Any  # NumPy's or torch's, which share no type
Layers = list[tuple[np.ndarray, np.ndarray]]
"""Each layer's weights (outputs × inputs) and biases: a fitted network as plain arrays."""


def activated(xp: ModuleType, values: Array, activation: str) -> Array:
    """ReLU or ELU, with the array library `xp`. It overwrites `values`."""
    negative = xp.expm1(values.clip(-np.inf, 0)) if activation == "elu" else None
    xp.clip(values, 0, np.inf, out=values)
    return values if negative is None else values + negative


def run_layers(layers: Layers, values: np.ndarray, activation: str) -> np.ndarray:
    for depth, (weights, biases) in enumerate(layers):
        if depth:
            values = activated(np, values, activation)
        values = values @ weights.T
        values += biases
    return values


def choose_device(name: str) -> torch.device:
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    present["cpu"] = True
    if name == "auto":
        return torch.device(next(kind for kind, is_there in present.items() if is_there))
    if not present.get(str(name).partition(":")[0]):
        raise InputError(f'This machine has no device {name!r}. Use "auto" or "cpu".')
    return torch.device(name)


@contextlib.contextmanager
def training() -> Iterator[None]:
    """Gradients on, and one thread: for a small network, a second costs more than it gives."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
