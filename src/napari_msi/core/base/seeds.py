"""Seeds that can be written down."""

from typing import TypeVar

import numpy as np

from napari_msi.core.base.errors import require_count

Model = TypeVar("Model")

MAX_SEED = 2**31 - 1


def as_seed(random_state: int | np.random.RandomState | None) -> int:
    """The number itself, or one drawn at random, so that a result can record what it used."""
    if random_state is None:
        return int(np.random.default_rng().integers(MAX_SEED))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(MAX_SEED))
    require_count("random_state", random_state, 0)
    return int(random_state) % (MAX_SEED + 1)


def seeded(model: Model) -> Model:
    """The model, with a seed drawn now if it has none, so that its fit can be repeated."""
    if hasattr(model, "random_state"):
        model.random_state = as_seed(model.random_state)
    return model
