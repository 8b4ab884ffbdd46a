"""The wide dock under the canvas: the spectrum, and a gallery of ion images."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QTabWidget

from napari_msi.plugin.host import window_of
from napari_msi.plugin.stepping import call_later
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.gallery import Gallery
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari import Viewer

    from napari_msi.plugin.widgets.panel import Panel
    from napari_msi.plugin.widgets.steps.spectrum import SpectrumPanel

TITLE = "Spectrum and gallery"
_HEIGHT = 190


class SpectrumDock(QTabWidget):
    def __init__(self, steps: Mapping[str, Panel], spectrum: SpectrumPanel) -> None:
        super().__init__()
        self.gallery = Gallery(spectrum)
        self.setTabPosition(QTabWidget.TabPosition.West)
        self.addTab(
            parts.row(parts.column(spectrum.plot, spectrum.map), spectrum.mobilogram), "Spectrum"
        )
        self.addTab(self.gallery, "Gallery")
        spectrum.peaks_changed.connect(self.gallery.refresh)
        for panel in steps.values():
            for table in filter(lambda table: table.ions, panel.findChildren(Table)):
                self.gallery.lists[table.ions] = panel, table
                # Similar ions change with each click in the gallery, which must not reshuffle.
                if panel is not spectrum:
                    table.changed.connect(partial(self._refresh_soon, table.ions))

    def sizeHint(self) -> QSize:
        return QSize(500, _HEIGHT)

    def dock_in(self, viewer: Viewer) -> None:
        dock = viewer.window.add_dock_widget(self, area="bottom", name=TITLE)
        if (window := window_of(viewer)) is not None:  # the side docks keep their full height
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.resizeDocks([dock], [_HEIGHT], Qt.Orientation.Vertical)

    def _refresh_soon(self, title: str) -> None:
        call_later(self, 0, lambda: self.gallery.refresh(title))
