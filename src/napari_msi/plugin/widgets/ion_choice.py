"""The choice of one of the features' ions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from napari_msi.core.data.features.features import Features, recipe_of
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.plugin.widgets import parts


class IonChoice(parts.Choice):
    """`nothing` is its first entry, if it may be left empty."""

    def __init__(self, tooltip: str, on_pick: Callable[[], object], nothing: str = "") -> None:
        super().__init__(f"{tooltip} Type an m/z to jump to it.", on_pick)
        self.setStyleSheet("combobox-popup: 0;")  # a list with a scroll bar, for thousands of ions
        self.setMaxVisibleItems(20)
        self._nothing, self._mz = [nothing] if nothing else [], np.zeros(0)

    @property
    def mz(self) -> float | None:
        place = self.currentIndex() - len(self._nothing)
        return float(self._mz[place]) if place >= 0 else None

    def offer_ions(self, features: Features | None, mz: float | None) -> None:
        """List the ions under their present names, and turn to the nearest."""
        self._mz = np.zeros(0) if features is None else features.mz
        names = [] if features is None else ion_labels(recipe_of(features), self._mz)
        entries = [*self._nothing, *names]
        if entries != [self.itemText(at) for at in range(self.count())]:  # or an open list closes
            self.clear()
            self.addItems(entries)
        is_empty = mz is None or not names
        nearest = 0 if is_empty else int(np.abs(self._mz - (mz or 0)).argmin()) + len(self._nothing)
        self.setCurrentIndex(nearest)
