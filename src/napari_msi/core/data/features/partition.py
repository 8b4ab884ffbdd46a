"""How a cluster's worker makes one section's rows of the features again."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_msi.core.data.pixels.grid import Grid


@dataclass(frozen=True)
class Partition:
    packed: bytes  # a call that gives their table and grid; as bytes, it holds no file open
    changes: tuple[Callable[[np.ndarray], object], ...] = ()  # made to that table, in place

    @classmethod
    def of(cls, make: Callable[..., tuple[np.ndarray, Grid]], *arguments: object) -> Partition:
        return cls(pickle.dumps(partial(make, *arguments)))

    def then(self, change: Callable[[np.ndarray], object]) -> Partition:
        return replace(self, changes=(*self.changes, change))
