"""What a section needs of the place where its spectra are kept."""

from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.progress import Progress


class Reader(Protocol):
    """An imzML pair, or a table in memory. It can be pickled, and shared between threads."""

    name: str
    coordinates: np.ndarray  # spectra × 3
    counts: np.ndarray  # the points in each spectrum
    pixel_size: tuple[float, float] | None
    polarity: str | None
    instrument: str | None
    storage: list[str]  # words for how the spectra are stored
    declared_kind: str | None
    is_kind_certain: bool  # else the data may overrule the declared kind
    warnings: list[str]  # these may make a result wrong
    notes: list[str]  # these do no harm
    opened_by: tuple[str, dict[str, Any]]  # the public function that opens it, and its options

    @property
    def path(self) -> Path | None: ...

    @property
    def shared_axis(self) -> np.ndarray | None:
        """The m/z values, if all spectra have the same."""

    def keep_open(self, is_wanted: bool) -> None:
        """Hold the file, as at first, or else open it for each read and leave it free."""

    def prepare(self, progress: Progress) -> None:
        """Do whatever many calls of `read` would otherwise each begin with."""

    def digest(self, progress: Progress) -> str | None:
        """Changes with any value that it gives. None if what follows from it is not to be kept."""

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]: ...

    def read(self, rows: np.ndarray) -> Block: ...

    def sum_window(self, low: Any, high: Any, progress: Progress) -> np.ndarray:
        """Each spectrum's intensity from `low` to `high`, both included. Each may have its own."""
