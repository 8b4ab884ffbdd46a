"""Names with a tick each."""

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QGridLayout, QWidget


class Checklist(QWidget):
    changed = Signal()

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self._grid, self._boxes = QGridLayout(self), dict[str, QCheckBox]()
        self._grid.setContentsMargins(0, 3, 0, 3)

    def offer(self, names: list[str]) -> None:
        ticked = self.ticked
        for box in self._boxes.values():
            box.hide()
            box.deleteLater()
        self._boxes = {name: QCheckBox(name.replace("&", "&&")) for name in names}
        for place, box in enumerate(self._boxes.values()):
            box.setToolTip(self.toolTip())
            box.toggled.connect(self.changed)
            self._grid.addWidget(box, place // 3, place % 3)
        self.tick(*ticked)

    def tick_only(self, *names: str) -> None:
        for name, box in self._boxes.items():
            box.setChecked(name in names)

    def tick(self, *names: str) -> None:
        for name in self._boxes.keys() & names:
            self._boxes[name].setChecked(True)

    @property
    def ticked(self) -> list[str]:
        return [name for name, box in self._boxes.items() if box.isChecked()]
