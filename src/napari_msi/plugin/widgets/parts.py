"""Small pieces that the panels share: text, forms, buttons and the choice of a layer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFormLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTabWidget,
    QWidget,
)
from superqt import QCollapsible

from napari_msi.plugin import scene

if TYPE_CHECKING:
    from napari.utils.events import Event

Field = Widget | QWidget | tuple[str, QWidget]
# The dark theme would leave a list's empty boxes invisible.
VISIBLE_TICKS = "QListView::indicator:unchecked { border: 1px solid gray; }"
_FIXED_WIDTH = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon


def text(words: str = "") -> QLabel:
    """Plain, wrapped and selectable. A long path in it does not widen the panel."""
    label = QLabel(words)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(100)
    return label


def show_text(label: QLabel, words: str) -> None:
    """Without words, it takes no room."""
    label.setText(words)
    label.setVisible(bool(words))


def button(title: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    widget = QPushButton(title)
    widget.setToolTip(tooltip)
    widget.clicked.connect(lambda: action())
    return widget


class Choice(QComboBox):
    """A drop-down list that a long entry does not widen. `on_pick` follows the user's choices."""

    def __init__(self, tooltip: str, on_pick: Callable[[], object] | None = None) -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self.setSizeAdjustPolicy(_FIXED_WIDTH)
        self.setMinimumContentsLength(8)
        if on_pick is not None:
            self.activated.connect(lambda: on_pick())

    def offer(self, entries: Mapping[str, object], chosen: object) -> None:
        """List the entries by their names, and turn to this value or else to the first."""
        values = list(entries.values())
        shown = [(self.itemText(at), self.itemData(at)) for at in range(self.count())]
        if shown != list(entries.items()):  # or an open list would close
            self.clear()
            for name, value in entries.items():
                self.addItem(name, value)
        self.setCurrentIndex(values.index(chosen) if chosen in values else 0)


def line_edit(label: str, tooltip: str, placeholder: str) -> LineEdit:
    """A text field with a label, for a `form`."""
    widget = LineEdit(label=label, tooltip=tooltip)
    widget.native.setPlaceholderText(placeholder)
    return widget


def row(*widgets: Widget | QWidget) -> QWidget:
    arrange(box := QWidget(), *widgets, is_row=True)
    return box


def column(*widgets: Widget | QWidget) -> QWidget:
    arrange(box := QWidget(), *widgets)
    return box


def arrange(box: QWidget, *widgets: Widget | QWidget, is_row: bool = False) -> QBoxLayout:
    """Lay the widgets out in `box`, without a margin."""
    directions = QBoxLayout.Direction
    layout = QBoxLayout(directions.LeftToRight if is_row else directions.TopToBottom, box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget if isinstance(widget, QWidget) else widget.native)
    return layout


def tabs(pages: Mapping[str, Sequence[QWidget]]) -> QTabWidget:
    """A column of widgets under each title."""
    widget = QTabWidget()

    def fit(shown: int) -> None:
        """Or the tallest page would push the others' ends out of sight."""
        for place in range(widget.count()):
            if (page := widget.widget(place)) is not None:
                policy = (
                    QSizePolicy.Policy.Preferred if place == shown else QSizePolicy.Policy.Ignored
                )
                page.setSizePolicy(QSizePolicy.Policy.Preferred, policy)
        widget.updateGeometry()

    widget.currentChanged.connect(fit)
    for title, page in pages.items():
        widget.addTab(column(*page), title)
    fit(0)
    return widget


def form(*fields: Field) -> QWidget:
    """magicgui widgets beside their labels, or Qt widgets beside a given one."""
    box = QWidget()
    layout = QFormLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for field in fields:
        if isinstance(field, CheckBox | QWidget):
            layout.addRow(field.native if isinstance(field, CheckBox) else field)
            continue
        title, widget = field if isinstance(field, tuple) else (field.label, field.native)
        if isinstance(widget, QComboBox):  # a long choice must not widen the panel
            widget.setSizeAdjustPolicy(_FIXED_WIDTH)
        label = QLabel(title)
        label.setToolTip(widget.toolTip())
        layout.addRow(label, widget)
    return box


def folded(title: str, content: QWidget) -> QCollapsible:
    # Its own arrows are black in every theme.
    fold = QCollapsible(f"▸ {title}", expandedIcon=QIcon(), collapsedIcon=QIcon())
    fold.toggled.connect(lambda is_open: fold.setText(f"{'▾' if is_open else '▸'} {title}"))
    fold.setDuration(0)
    fold.toggleButton().setToolTip("Show or hide these settings.")
    layout, content_layout = fold.layout(), fold.content().layout()
    assert layout is not None and content_layout is not None
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(0)
    content_layout.setContentsMargins(4, 2, 0, 2)
    fold.addWidget(content)
    return fold


class _WholeSpinBox(FloatSpinBox):
    """magicgui's own integer box cannot give its lowest value a name."""

    def get_value(self) -> int:
        return int(super().get_value())


def number(
    label: str,
    tooltip: str,
    value: float,
    most: float,
    decimals: int = 0,
    *,
    least: float = 0,
    zero: str = "",
) -> Any:
    """A spin box. `zero` is what its lowest value is called, where that means "not given"."""
    kind = FloatSpinBox if decimals else _WholeSpinBox
    widget: Any = kind(value=value, min=least, max=most, step=10.0**-decimals)
    widget.native.setDecimals(decimals)
    widget.label, widget.tooltip = label, tooltip
    widget.native.setSpecialValueText(zero)
    widget.native.setKeyboardTracking(False)
    widget.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    widget.native.setMinimumWidth(90)
    return widget


class LayerChoice(Choice):
    """The viewer's layers of some kind. It follows renames and deletions, and picks new layers."""

    def __init__(self, viewer: ViewerModel, accepts: Callable[[Layer], bool], tooltip: str) -> None:
        super().__init__(tooltip)
        self._viewer, self._accepts = viewer, accepts
        self._layers: list[Layer] = []
        self._result: object = None  # a layer that is redrawn holds another
        viewer.layers.events.connect(self._follow)
        self.currentIndexChanged.connect(self._remember)
        self._refresh()

    @classmethod
    def of_results(cls, viewer: ViewerModel, *kinds: str, tooltip: str) -> LayerChoice:
        return cls(viewer, lambda layer: scene.holds(layer, *kinds), tooltip)

    @property
    def layer(self) -> Layer | None:
        return self._layers[self.currentIndex()] if self._layers else None

    @property
    def result(self) -> Any:
        return None if self.layer is None else scene.result_of(self.layer)

    def choose(self, result: object) -> bool:
        """Turn to the layer that holds `result`, if it is still there."""
        places = [i for i, layer in enumerate(self._layers) if scene.result_of(layer) is result]
        if places:
            self.setCurrentIndex(places[0])
        return bool(places)

    def _follow(self, event: Event) -> None:
        if event.type in ("inserted", "removed", "name", "metadata"):
            self._refresh()

    def _remember(self) -> None:
        self._result = self.result

    def _refresh(self) -> None:
        before, layers = self.layer, list(filter(self._accepts, self._viewer.layers))
        new = [layer for layer in layers if layer not in self._layers]
        chosen = new[-1] if new else before if before in layers else layers[-1] if layers else None
        self.blockSignals(True)
        self.clear()
        self.addItems([layer.name for layer in layers])
        self._layers = layers
        self.setCurrentIndex(-1 if chosen is None else layers.index(chosen))
        self.blockSignals(False)
        if chosen is not before or self.result is not self._result:
            self.currentIndexChanged.emit(self.currentIndex())


def noise_choice() -> ComboBox:
    """Its value is a verb's `denoise`."""
    return ComboBox(
        choices=[("to suit the method", None), ("weigh it", True), ("ignore it", False)],
        label="Noise",
        tooltip="Give less weight to ions that are mostly noise. Nothing is blurred.",
    )
