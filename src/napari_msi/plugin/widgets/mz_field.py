"""A field for an m/z, which also takes a molecule's name or formula."""

import re

from qtpy.QtWidgets import QLineEdit


class MzField(QLineEdit):
    def __init__(self) -> None:
        super().__init__()
        self.setPlaceholderText("strongest peak; or 798.541, PC 34:1, C42H82NO8P")
        self.setToolTip("The ion to show: an m/z, a name or a formula, which an adduct may follow.")

    @property
    def value(self) -> float:
        """Zero unless it holds a number."""
        is_number = re.fullmatch(r"\s*\d{1,7}([.,]\d*)?\s*", self.text())
        return float(self.text().replace(",", ".")) if is_number else 0.0

    @value.setter
    def value(self, mz: float) -> None:
        self.setText(f"{mz:.4f}" if mz else "")

    @property
    def words(self) -> str:
        return "" if self.value else self.text().strip()
