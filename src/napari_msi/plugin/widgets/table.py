"""A table that sorts, copies and exports, and whose ions can be clicked."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt, Signal
from qtpy.QtGui import QColor, QContextMenuEvent, QKeyEvent, QKeySequence
from qtpy.QtWidgets import QApplication, QFileDialog, QHeaderView, QMenu, QTableView

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.wording import MZ_COLUMNS, cell_text, column_title
from napari_msi.plugin import messages

ROW_PIXELS = 19
LEAST_HEIGHT = 8 * ROW_PIXELS + 40  # eight rows, the header and a scroll bar


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.frame = pd.DataFrame()
        # By the frame's index, so that they follow a sort.
        self.swatches: dict[Hashable, QColor] = {}

    def show(self, frame: pd.DataFrame) -> None:
        self.beginResetModel()
        self.frame = frame
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.frame)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return self.frame.shape[1]

    def data(
        self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | QColor | None:
        if role == Qt.ItemDataRole.DecorationRole and index.column() == 0:
            return self.swatches.get(self.frame.index[index.row()])
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.frame.iat[index.row(), index.column()]
        return cell_text(value, self.frame.columns[index.column()])

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole or orientation != Qt.Orientation.Horizontal:
            return None
        return column_title(self.frame.columns[section])

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < self.frame.shape[1]:
            rising = order == Qt.SortOrder.AscendingOrder
            self.show(
                self.frame.sort_values(self.frame.columns[column], ascending=rising, kind="stable")
            )


class Table(QTableView):
    ion_chosen = Signal(float)
    row_chosen = Signal(object)
    changed = Signal()

    def __init__(self, tooltip: str, height: int = 0, *, ions: str = "") -> None:
        """A table of `ions` is offered in the gallery, under that title."""
        super().__init__()
        self.ions = ions
        self._model = _Model(self)
        self.name_ions: Callable[[pd.DataFrame], pd.DataFrame] = lambda frame: frame
        self._given = pd.DataFrame()
        self.setModel(self._model)
        self.setToolTip(f"{tooltip} Right-click to copy or export.")
        self.setSortingEnabled(True)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setMinimumHeight(max(height, LEAST_HEIGHT))
        rows, self._header = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None and self._header is not None
        rows.hide()
        rows.setMinimumSectionSize(ROW_PIXELS)
        rows.setDefaultSectionSize(ROW_PIXELS)
        self._header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._header.setStyleSheet("::section { padding: 2px; }")
        self._header.setSortIndicatorShown(False)  # it would take room in every column
        self._header.setResizeContentsPrecision(20)
        self._header.setStretchLastSection(True)
        self._header.sortIndicatorChanged.connect(self._show_order)
        self.clicked.connect(self._choose)
        self.hide()

    def sizeHint(self) -> QSize:
        return QSize(240, self.minimumHeight())

    @property
    def frame(self) -> pd.DataFrame:
        return self._model.frame

    def show_frame(self, frame: pd.DataFrame, colours: Iterable[Sequence[int]] = ()) -> None:
        """`colours` are RGBA bytes that mark the first rows."""
        assert self._header is not None
        self._model.swatches = {
            row: QColor(*rgba) for row, rgba in zip(frame.index, colours, strict=False)
        }
        self._header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self._given = frame
        self.refresh_names()
        self.show()
        self.changed.emit()

    def refresh_names(self) -> None:
        self._model.show(self.name_ions(self._given))

    def copy(self) -> None:
        """The selected rows, or all, as tab-separated text."""
        from napari_msi.core.export.tables import spreadsheet_safe

        rows = sorted({index.row() for index in self.selectedIndexes()}) or slice(None)
        if clipboard := QApplication.clipboard():
            clipboard.setText(spreadsheet_safe(self.frame.iloc[rows]).to_csv(sep="\t", index=False))

    def export(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Export the table", "table.csv", "CSV (*.csv)")
        if name:
            try:
                msi.export_table(name, self.frame)
            except InputError as error:
                messages.show_error(str(error))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        before = self.currentIndex().row()
        if event is not None and event.matches(QKeySequence.StandardKey.Copy):
            self.copy()
            return
        super().keyPressEvent(event)
        if self.currentIndex().row() != before:
            self._choose(self.currentIndex())

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        assert event is not None
        menu = QMenu(self)
        menu.addAction("Copy", self.copy)
        menu.addAction("Export as CSV…", self.export)
        menu.popup(event.globalPos())

    def _show_order(self, column: int) -> None:
        assert self._header is not None
        self._header.setSortIndicatorShown(column >= 0)

    def _choose(self, index: QModelIndex) -> None:
        row, clicked = self.frame.iloc[index.row()], self.frame.columns[index.column()]
        self.row_chosen.emit(row)
        mz = row[clicked] if clicked in MZ_COLUMNS and pd.notna(row[clicked]) else row.get("mz")
        if mz is not None and pd.notna(mz):
            self.ion_chosen.emit(float(mz))
