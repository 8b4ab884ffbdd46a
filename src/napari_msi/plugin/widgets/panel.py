"""What panels share: a scrolling column, a status line, and showing an ion's image."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

from napari.components import ViewerModel
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import (
    QApplication,
    QFrame,
    QPushButton,
    QScrollArea,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base.errors import listed
from napari_msi.core.data.features.features import Features, recipe_of
from napari_msi.core.data.features.ion_names import with_names
from napari_msi.core.data.sections.study import Study
from napari_msi.plugin import inputs, layers, scene
from napari_msi.plugin.layers import Source
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.area_choice import AreaChoice
from napari_msi.plugin.widgets.label_choice import LabelChoice
from napari_msi.plugin.widgets.status import Drawing, Status
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari.utils.events import Event

    from napari_msi.core.data.features.recipe import Recipe
    from napari_msi.core.data.pixels.labels import Labels

_PIXELS_A_LINE = 120
OPEN_A_FILE = "Drop an .imzML file or a Bruker run on the viewer, or try File > Open Sample."


T = TypeVar("T", bound=Result | Study)


class Panel(QScrollArea, Generic[T]):
    """`result` is the last that the panel showed, and `origin` the section or study behind it."""

    def __init__(self, viewer: ViewerModel, action: str, tooltip: str) -> None:
        super().__init__()
        self.viewer, self.status = viewer, Status()
        # For ion images, which must not cancel a running analysis.
        self.side_status = Status(host=self.status)
        self.inputs: inputs.Inputs = {}  # the layers that what it shows was made from
        self.run_button = self.button(action, tooltip, self.run)
        self.python_button = self.button(
            "Copy as Python", "Copy a script that repeats this step.", self._copy_python
        )
        self._shown_with_result: list[QWidget] = [self.python_button]
        self.result: T | None = None
        self.origin: Source | None = None
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumWidth(380)

    @abstractmethod
    def run(self) -> None:
        """Read the form and start the work."""

    @property
    def is_busy(self) -> bool:
        return self.status.is_busy or self.side_status.is_busy

    @property
    def current(self) -> T:
        """The result, for code that runs only once there is one."""
        assert self.result is not None
        return self.result

    @property
    def features(self) -> Features | None:
        return getattr(self.result, "features", None)

    @property
    def recipe(self) -> Recipe | None:
        """The recipe of the features on show, which holds the ions' names."""
        return None if self.features is None else recipe_of(self.features)

    def button(self, title: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
        """A button that shows bad input as a message in the status line."""
        return parts.button(title, tooltip, self.status.guarded(action))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """A taller window has room for more of a result's summary."""
        super().resizeEvent(event)
        self.status.n_lines = min(max(self.height() // _PIXELS_A_LINE - 1, 3), 8)
        self.status.updateGeometry()

    def python(self) -> str:
        from napari_msi.core.export.script import python_for

        return python_for(self.current)

    def show_ion(self, mz: float) -> None:
        if (features := self.features) is not None:
            self.show_layer(lambda: layers.feature_layer(features, mz), "ion")

    def similar_table(self, what: str) -> Table:
        tooltip = f"The ions whose images are most like {what}. Click one to see it."
        table = Table(tooltip, ions=f"Ions like {what}")
        table.ion_chosen.connect(self.show_ion)
        return table

    def list_similar(self, table: Table, image: Labels) -> None:
        """Fill a `similar_table`, and with it the gallery."""
        if (features := self.features) is not None:
            self.side_status.run(
                lambda progress: features.similar_ions(image, progress=progress),
                lambda found: table.show_frame(found[["mz", "correlation"]]),
            )

    def show_layer(
        self, make: Callable[[], layers.LayerData], role: str, if_empty: str = ""
    ) -> None:
        origin = self.origin

        def draw(data: layers.LayerData) -> Drawing:
            yield from scene.showing(self.viewer, data, origin, role)
            return "" if data[0].any() else if_empty

        self.side_status.run(lambda _: make(), draw)

    def lay_out(self, *widgets: QWidget) -> None:
        """Stack the widgets. Those after the status line stay hidden until a result shows them."""
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        for widget in widgets:
            has_table = isinstance(widget, QTableView) or bool(widget.findChildren(QTableView))
            layout.addWidget(widget, 100 * has_table)
        layout.addStretch(1)
        self.setWidget(content)
        for table in content.findChildren(Table):
            table.name_ions = lambda frame: with_names(self.recipe, frame) if self.recipe else frame
        self._shown_with_result += widgets[widgets.index(self.status) + 1 :]
        for widget in self._shown_with_result:
            widget.hide()
        self.viewer.layers.events.removed.connect(self._clear_if_closed)
        self.viewer.layers.events.connect(self._follow_inputs)

    def chosen_inputs(self) -> list[object]:
        """What the form has chosen. If a layer among them changes, the result is out of date."""
        return [choice.chosen for choice in self.findChildren(LabelChoice)] + [
            choice.chosen for choice in self.findChildren(AreaChoice)
        ]

    def use_inputs(self, given: inputs.Inputs) -> None:
        self.inputs = given
        names = inputs.changed(self.viewer, given)
        words = f"Out of date: {listed(names)} changed. Click {self.run_button.text()} again."
        parts.show_text(self.status.notice, words if names else "")

    def _follow_inputs(self, event: Event) -> None:
        if self.inputs and event.type in inputs.CHANGES - {"removed"}:
            self.use_inputs(self.inputs)

    def needs(self, choice: parts.LayerChoice, hint: str) -> None:
        """While there is nothing to choose, the button is off and the status says what to do."""

        def update(_: object = None) -> None:
            self.status.withdraw_error()
            self.run_button.setEnabled(choice.layer is not None)
            if choice.layer is None and not self.status.is_busy:
                self.status.say(hint)
            elif self.status.message.text() == hint:
                self.status.say(self.status.caption)

        choice.currentIndexChanged.connect(update)
        update()

    def _clear_if_closed(self) -> None:
        """Hide the plots once their data's layers are gone, or they would seem the next file's."""
        if self.origin is None or any(
            scene.source_of(layer) is self.origin for layer in self.viewer.layers
        ):
            return
        self.clear()

    def clear(self) -> None:
        for widget in self._shown_with_result:
            widget.hide()
        if self.status.message.text() == self.status.caption:
            self.status.say("")
        self.status.caption = ""
        self.side_status.say("")
        self.use_inputs({})

    def _copy_python(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.python())
            self.status.say("Copied the Python that repeats this step.")
