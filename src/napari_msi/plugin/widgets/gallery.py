"""Ion images to scroll through: all ions by their structure, or those of any step's table."""

from pathlib import Path

import numpy as np
from qtpy.QtCore import QAbstractListModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QPixmap, QShowEvent
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QListView, QWidget

from napari_msi.core.data.features.features import Features, recipe_of
from napari_msi.core.data.features.ion_names import ion_labels
from napari_msi.core.plotting.colours import colour_range
from napari_msi.core.spectra.peaks import nearest
from napari_msi.plugin import figures
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.image_strip import coloured
from napari_msi.plugin.widgets.panel import Panel
from napari_msi.plugin.widgets.status import Status
from napari_msi.plugin.widgets.table import Table

_ALL = "All ions, by structure"
_SIZE = QSize(104, 78)


class _Model(QAbstractListModel):
    """Only the pictures that come into sight are made."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.features: Features | None = None
        self.mz = np.zeros(0)
        self._rows = np.zeros((0, 0), int)
        self._pictures: dict[int, QPixmap] = {}

    def show(self, features: Features | None, mz: np.ndarray, rows: np.ndarray) -> None:
        self.beginResetModel()
        self.features, self.mz, self._rows, self._pictures = features, mz, rows, {}
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.mz)

    def data(
        self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | QSize | QPixmap | None:
        assert self.features is not None
        mz = self.mz[index.row() : index.row() + 1]
        if role == Qt.ItemDataRole.DisplayRole:
            return ion_labels(recipe_of(self.features), mz, "\n")[0]
        if role == Qt.ItemDataRole.SizeHintRole:  # or an unnamed first ion would clip all names
            return _cell_size(self.features) - QSize(2, 2)
        if role != Qt.ItemDataRole.DecorationRole:
            return None
        if index.row() not in self._pictures:
            values = self.features.intensities[self._rows - 1, nearest(self.features.mz, mz)[0]]
            image = np.where(self._rows > 0, values, np.nan)
            self._pictures[index.row()] = coloured(image, colour_range(image), _SIZE)
        return self._pictures[index.row()]


def _cell_size(features: Features) -> QSize:
    """With room for the lines of m/z, any mobility, and a name."""
    return _SIZE + QSize(8, 40 if recipe_of(features).mobility is None else 58)


class Gallery(QWidget):
    def __init__(self, spectrum: Panel) -> None:
        super().__init__()
        # By title: the panel that has the features, and its table of ions, or None for all ions.
        self.lists: dict[str, tuple[Panel, Table | None]] = {_ALL: (spectrum, None)}
        self.status, self.model = Status(), _Model(self)
        self.choice = parts.Choice(
            "Which ions to show. A step's list is here once the step has run.", self.refresh
        )
        self.export_button = parts.button(
            "Export…", "Save the first of these images as a figure.", self.export
        )
        self.view = QListView()
        self.view.setToolTip("Each has its own colour scale. Click one to see it in the viewer.")
        self.view.setViewMode(QListView.ViewMode.IconMode)
        self.view.setMovement(QListView.Movement.Static)
        self.view.setResizeMode(QListView.ResizeMode.Adjust)
        self.view.setUniformItemSizes(True)
        self.view.setModel(self.model)
        if selection := self.view.selectionModel():
            selection.currentChanged.connect(self._choose)
        side = parts.column(self.choice, self.export_button, self.status)
        side.setFixedWidth(175)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(side, 0, Qt.AlignmentFlag.AlignTop)
        layout.addWidget(self.view, 1)

    def refresh(self, prefer: str = "") -> None:
        chosen = prefer or self.choice.currentText()
        lists = {
            title: (panel.features, table)
            for title, (panel, table) in self.lists.items()
            if panel.features and (table is None or (len(table.frame) and not table.isHidden()))
        }
        self.choice.clear()
        self.choice.addItems(list(lists))
        self.choice.setCurrentText(chosen)
        self.export_button.setEnabled(bool(lists))
        if not lists or not self.isVisible():
            self.status.cancel()
            self.model.show(None, np.zeros(0), np.zeros((0, 0), int))
            return
        features, table = lists[self.choice.currentText()]
        mz = None if table is None else table.frame["mz"].dropna().to_numpy(float)
        self.view.setGridSize(_cell_size(features))
        size = _SIZE.height(), _SIZE.width()
        self.status.run(
            lambda _: (figures.listed_ions(features, mz), figures.thumbnail_rows(features, size)),
            lambda found: self.model.show(features, *found),
        )

    def export(self) -> None:
        features, mz, title = self.model.features, self.model.mz, self.choice.currentText()
        name, chosen = QFileDialog.getSaveFileName(self, "Export", "ions.png", figures.FORMATS)
        if name and features is not None:
            path = figures.figure_path(Path(name), chosen)
            self.status.run(
                lambda _: figures.export_gallery(path, features, mz, title),
                lambda count: f"Wrote {count} of {len(mz):,} images to {path.name}.",
            )

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self.refresh()

    def _choose(self, index: QModelIndex) -> None:
        if index.isValid():
            panel, _ = self.lists[self.choice.currentText()]
            panel.show_ion(float(self.model.mz[index.row()]))
