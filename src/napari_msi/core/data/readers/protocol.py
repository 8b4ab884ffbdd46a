"""What a section needs of the place where its spectra are kept."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from napari_msi.core.base.block import Block
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options

if TYPE_CHECKING:
    import pandas as pd

    from napari_msi.core.data.readers.stacked import Stack

MAX_INTENSITY = 1e30  # features are 32-bit floats, and sums of them must stay below 3e38
Bound = float | np.ndarray  # an m/z, or one for each spectrum


class Reader(Protocol):
    """The source of a section's spectra. It can be pickled, and shared between threads."""

    name: str
    coordinates: np.ndarray  # spectra × 3
    columns: pd.DataFrame | None  # what else the file says of each spectrum
    counts: np.ndarray  # the points in each spectrum
    pixel_size: tuple[float, float] | None
    polarity: str | None
    instrument: str | None
    storage: list[str]  # words for how the spectra are stored
    declared_kind: str | None
    is_kind_certain: bool  # else the data may overrule the declared kind
    warnings: list[str]  # these may make a result wrong
    notes: list[str]  # these do no harm
    opened_by: tuple[str, Options]  # the public function that opens it, and its options

    @property
    def path(self) -> Path | None: ...

    @property
    def stack(self) -> Stack | None:
        """For a table of samples whose positions start again in each."""

    @property
    def shared_axis(self) -> np.ndarray | None:
        """The m/z values, if all spectra have the same."""

    @property
    def mobility_range(self) -> tuple[float, float] | None:
        """The lowest and highest 1/K0, if mobility was measured. Each block then has `mobility`."""

    def keep_open(self, is_wanted: bool) -> None:
        """Hold the file, as at first, or else open it for each read and leave it free."""

    def prepare(self, progress: Progress) -> None:
        """Do once whatever every call of `read` needs, such as unpacking the file."""

    def digest(self, progress: Progress) -> str | None:
        """A hash of all its values, as a key for the cache. None turns the cache off."""

    def spectrum(self, row: int) -> tuple[np.ndarray, np.ndarray]: ...

    def read(self, rows: np.ndarray) -> Block: ...

    def sum_window(
        self,
        rows: np.ndarray,
        low: Bound,
        high: Bound,
        progress: Progress,
        mobility: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Each row's intensity from `low` to `high`, both included. Each may have its own.

        `mobility` limits 1/K0 likewise. It is given only to a reader that has a `mobility_range`.
        """


@dataclass(frozen=True)
class ReadOptions:
    """Those of `open_section`. A format ignores the ones that it has no use for."""

    positions: Path | None = None
    partial: bool = False
    ms_level: int | None = None
    pixel_size: tuple[float, float] | None = None


class Format(Protocol):
    """A module that `READERS` lists."""

    @property
    def SUFFIXES(self) -> Collection[str]:
        """In lower case, with the dot."""

    def content(self, path: Path) -> str | None:
        """At a glance: "section" if it is of this format, and None if it is not for us."""

    def open(self, path: Path, options: ReadOptions, progress: Progress) -> Reader: ...


def require_summable(intensities: np.ndarray, where: str) -> None:
    if (largest := max(intensities.max(initial=0), -intensities.min(initial=0))) > MAX_INTENSITY:
        raise InputError(
            f"{where} holds an intensity of {largest:.0e}, and the limit is {MAX_INTENSITY:.0e}. "
            "The file may be damaged, or declare the wrong type of number. Export it again, or "
            "divide all its intensities by one factor."
        )
