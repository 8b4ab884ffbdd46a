"""How a cluster's worker makes one section's rows of the features again."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_msi.core.base.scratch import spilled
from napari_msi.core.data.pixels.grid import Grid


@dataclass(frozen=True)
class Partition:
    packed: np.ndarray  # a call that gives their table and grid; as bytes, it holds no file open
    changes: tuple[Callable[[np.ndarray], object], ...] = ()  # made to that table, in place

    @classmethod
    def of(cls, make: Callable[..., tuple[np.ndarray, Grid]], *arguments: object) -> Partition:
        return cls(spilled(np.frombuffer(pickle.dumps(partial(make, *arguments)), np.uint8)))

    def then(self, change: Callable[[np.ndarray], object]) -> Partition:
        return replace(self, changes=(*self.changes, change))
