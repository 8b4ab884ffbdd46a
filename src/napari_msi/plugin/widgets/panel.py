"""What panels share: a scrolling column, a status line, and the way from a form to layers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Status

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

OPEN_A_FILE = "Drop an .imzML file on the viewer, or try File > Open Sample."


class Panel(QScrollArea):
    """`result` is the last that the panel showed, and `origin` the section or study behind it."""

    def __init__(self, viewer: ViewerModel, action: str, tooltip: str) -> None:
        super().__init__()
        self.viewer, self.status = viewer, Status()
        self.run_button = parts.button(action, tooltip, self.status.guarded(self.run))
        self.result: Any = None
        self.origin: Any = None
        self._ion_layer: Layer | None = None
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumWidth(340)

    def run(self) -> None:
        """Read the form and start the work."""

    def prepare(self, result: Any) -> Any:
        """On the worker's thread: whatever takes time to derive from a result."""

    def present(self, prepared: Any) -> str:
        """On the GUI thread: add the layers and fill the plots. Returns the status message."""
        return ""

    def start(
        self,
        find: Callable[[Progress], Any],
        origin: object,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        def work(progress: Progress) -> tuple[Any, Any]:
            result = find(progress.part(0, 0.95))
            progress(0.95, "Drawing")
            return result, self.prepare(result)

        def done(found: tuple[Any, Any]) -> str:
            self.result, self.origin = found[0], origin
            return self.present(found[1])

        self.status.run(work, done, meanwhile)

    def show_ion(self, mz: float) -> None:
        data = layers.feature_layer(self.result.features, mz)
        self._ion_layer = scene.add(self.viewer, data, self.origin, self._ion_layer)

    def sizeHint(self) -> QSize:
        return QSize(370, 600)

    def lay_out(self, *widgets: QWidget) -> None:
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.setSpacing(6)
        for widget in widgets:
            layout.addWidget(widget)
        layout.addStretch()
        self.setWidget(content)

    def needs(self, choice: parts.LayerChoice, hint: str) -> None:
        """While there is nothing to choose, the button is off and the status says what to do."""

        def update(_: object = None) -> None:
            self.run_button.setEnabled(choice.layer is not None)
            if choice.layer is None and not self.status.is_busy:
                self.status.say(hint)
            elif self.status.message.text() == hint:
                self.status.say("")

        choice.currentIndexChanged.connect(update)
        update()


class AnalysisPanel(Panel):
    """A panel whose verb starts from the features of a section or study."""

    def __init__(self, viewer: ViewerModel, action: str, tooltip: str) -> None:
        super().__init__(viewer, action, tooltip)
        self.source = parts.LayerChoice.of_results(
            viewer, *scene.SOURCES, tooltip="The data to analyse."
        )
        self.preprocessing, self.seed = PreprocessingForm(), seed_field()

    def lay_out_analysis(self, fields: list[Any], options: list[Any], *results: QWidget) -> None:
        self.lay_out(
            parts.form(("Data", self.source), *fields),
            parts.folded("Preprocessing", self.preprocessing),
            parts.folded("Options", parts.form(*options)),
            self.run_button,
            self.status,
            *results,
        )
        self.needs(self.source, OPEN_A_FILE)

    def analyse(
        self, verb: Callable[[Any, Progress], Any], meanwhile: Callable[[], None] | None = None
    ) -> None:
        source = self.source.result
        extract = self.preprocessing.extractor(source)
        self.start(lambda p: verb(extract(p.part(0, 0.25)), p.part(0.25, 1)), source, meanwhile)


def seed_field() -> Any:
    return parts.number("Seed", "The same seed gives the same result.", defaults.SEED, 999_999)
