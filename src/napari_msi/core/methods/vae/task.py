"""What training is given, as plain data that another process can take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:
    from napari_msi.core.methods.rows import Rows

_STEPS = 1200
_MOST_EPOCHS = 200  # unless asked for: a tiny table would only be overfitted


class Settings(Protocol):
    n_components: int
    likelihood: str
    epochs: int | None
    n_pcs: int | None
    guided: bool
    activation: str
    batch_size: int
    learning_rate: float
    anneal: bool
    device: str

    @property
    def hidden(self) -> Sequence[int]: ...


@dataclass(frozen=True)
class Targets:
    """In the units of the network's inputs, which are the signal's scores over `scale`."""

    scale: float
    targets: np.ndarray  # rows × inputs
    noise: np.ndarray  # each input's deviation about its signal
    similar: np.ndarray  # for each row, some rows with like spectra, wherever they lie


@dataclass(frozen=True)
class TrainingSet:
    X: Rows  # with denoising targets, none of its rows is read
    rows: np.ndarray  # those of X to train on
    scores: np.ndarray | None  # their principal components, scaled to about one
    denoising: Targets | None = None


def count_steps(settings: Settings, n_rows: int) -> int:
    per_epoch = -(-n_rows // settings.batch_size)
    if settings.epochs:
        return per_epoch * settings.epochs
    return min(_STEPS, per_epoch * _MOST_EPOCHS)
