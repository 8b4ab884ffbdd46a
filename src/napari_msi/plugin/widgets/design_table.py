"""A table of samples whose names and covariates can be typed and pasted."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence

import pandas as pd
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor, QContextMenuEvent, QKeyEvent, QKeySequence
from qtpy.QtWidgets import QApplication, QInputDialog, QMenu, QTableWidget, QTableWidgetItem

from napari_msi.core.base.wording import tidy
from napari_msi.plugin.widgets.table import LEAST_HEIGHT, ROW_PIXELS

SAMPLE = "sample"


class DesignTable(QTableWidget):
    """Its rows go by the samples' numbers. The first column holds their names."""

    design_pasted = Signal(object)  # a table with the samples' names in its first column

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip(
            "Type or paste each sample's group and subject. Double-click a heading to rename it."
        )
        self.setMinimumHeight(LEAST_HEIGHT)
        self._numbers: list[int] = []
        self._columns = [SAMPLE]
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None and columns is not None
        rows.hide()
        rows.setMinimumSectionSize(ROW_PIXELS)
        rows.setDefaultSectionSize(ROW_PIXELS)
        columns.setStretchLastSection(True)
        columns.sectionDoubleClicked.connect(self._rename_column)

    @property
    def frame(self) -> pd.DataFrame:
        """All cells, as text."""
        cells = (
            [
                tidy(item.text()) if (item := self.item(row, at)) else ""
                for at in range(len(self._columns))
            ]
            for row in range(len(self._numbers))
        )
        return pd.DataFrame(cells, self._numbers, self._columns, object)

    @property
    def selected(self) -> list[int]:
        return [self._numbers[row] for row in sorted({one.row() for one in self.selectedIndexes()})]

    def show_frame(self, frame: pd.DataFrame, colours: Mapping[int, Sequence[int]] = {}) -> None:
        self.blockSignals(True)
        self.clear()
        self._numbers, self._columns = frame.index.tolist(), list(map(str, frame))
        self.setRowCount(len(frame))
        self.setColumnCount(frame.shape[1])
        self.setHorizontalHeaderLabels(self._columns)
        for row, (number, *cells) in enumerate(frame.itertuples()):
            for at, cell in enumerate(cells):
                self.setItem(row, at, item := QTableWidgetItem(_text(cell)))
                if not at and number in colours:
                    item.setData(Qt.ItemDataRole.DecorationRole, QColor(*colours[number]))
        self.blockSignals(False)

    def add_column(self, name: str) -> None:
        name = tidy(name) or "column"
        while name in self._columns:
            name += "_"
        self.insertColumn(len(self._columns))
        self._columns.append(name)
        self.setHorizontalHeaderLabels(self._columns)

    def paste(self) -> None:
        """Rows that begin with samples' names go to those. Others go where the cursor is."""
        clipboard = QApplication.clipboard()
        text = clipboard.text() if clipboard else ""
        rows = list(csv.reader(io.StringIO(text.rstrip("\r\n")), delimiter="\t"))
        if not rows:
            return
        block, names = pd.DataFrame(rows).fillna(""), set(self.frame.iloc[:, 0])
        is_named = block[0].map(tidy).isin(names) if block.shape[1] > 1 else pd.Series([False])
        has_header = tidy(block.iat[0, 0]).lower() == self._columns[0] or (
            is_named.mean() >= 0.5 and not is_named[0]
        )
        if block.shape[1] > 1 and (has_header or is_named.mean() >= 0.5):
            usual = [
                *self._columns,
                *(f"column {n}" for n in range(len(self._columns), block.shape[1])),
            ]
            titles = block.iloc[0, 1:].map(tidy) if has_header else usual[1 : block.shape[1]]
            self.design_pasted.emit(block[int(has_header) :].set_axis([SAMPLE, *titles], axis=1))
            return
        cells = [(one.row(), one.column()) for one in self.selectedIndexes()]
        if block.size > 1 or not cells:  # a single value fills all selected cells
            top, left = min(cells, default=(0, 1))
            cells = [(top + row, left + at) for row in block.index for at in block]
        while max(at for _, at in cells) >= len(self._columns):
            self.add_column("")
        for place, (row, at) in enumerate(cells):
            self.setItem(row, at, QTableWidgetItem(block.to_numpy().flat[place % block.size]))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        assert event is not None
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            for item in self.selectedItems():
                item.setText("" if item.column() else item.text())
        else:
            super().keyPressEvent(event)
        event.accept()  # or napari would take a typed key for its own shortcut

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        assert event is not None
        menu = QMenu(self)
        menu.addAction("Paste", self.paste)
        menu.popup(event.globalPos())

    def _rename_column(self, at: int) -> None:
        if at:
            name, is_given = QInputDialog.getText(self, "Rename", "Column", text=self._columns[at])
            if is_given and tidy(name) and tidy(name) not in self._columns:
                self._columns[at] = tidy(name)
                self.setHorizontalHeaderLabels(self._columns)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:.12g}"
    return "" if cell is None else str(cell)
