"""What panels share: a scrolling column, a status line, and the way from a form to layers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QApplication, QFileDialog, QFrame, QScrollArea, QVBoxLayout, QWidget

from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import layers, scene, writers
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Status

if TYPE_CHECKING:
    from napari.components import ViewerModel

OPEN_A_FILE = "Drop an .imzML file on the viewer, or try File > Open Sample."


class Panel(QScrollArea):
    """`result` is the last that the panel showed, and `origin` the section or study behind it."""

    kind = ""  # the class of its results

    def __init__(self, viewer: ViewerModel, action: str, tooltip: str) -> None:
        super().__init__()
        self.viewer, self.status = viewer, Status()
        self.run_button = parts.button(action, tooltip, self.status.guarded(self.run))
        self.export_button = parts.button(
            "Export…", "Save this result, or its figure, image or table.", self.export
        )
        self.python_button = parts.button(
            "Copy as Python",
            "Copy a script that repeats this step.",
            self.status.guarded(self.copy_python),
        )
        self.export_button.hide()
        self.python_button.hide()
        self.buttons = parts.row(self.run_button, self.export_button, self.python_button)
        self.result: Any = None
        self.origin: Any = None
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumWidth(380)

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
            self.export_button.show()
            self.python_button.show()
            return self.present(found[1])

        self.status.run(work, done, meanwhile)

    def show_ion(self, mz: float) -> None:
        scene.show_ion(self.viewer, layers.feature_layer(self.features, mz), self.origin)

    @property
    def features(self) -> Any:
        return self.result.features

    def copy_python(self) -> None:
        from napari_msi.core.export.script import python_for

        if clipboard := QApplication.clipboard():
            clipboard.setText(python_for(self.result))
            self.status.say("Copied the Python that repeats this step.")

    def lay_out(self, *widgets: QWidget) -> None:
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.setSpacing(6)
        for widget in widgets:
            layout.addWidget(widget)
        layout.addStretch()
        self.setWidget(content)
        self.viewer.layers.events.inserted.connect(self._adopt)
        self._adopt()

    def _adopt(self, event: Any = None) -> None:
        """Show a result that came from elsewhere, such as a results file."""
        for layer in [event.value] if event else self.viewer.layers[::-1]:
            if scene.holds(layer, self.kind):
                result = scene.result_of(layer)
                if result is not self.result and not self.status.is_busy:
                    self.start(partial(_given, result), scene.source_of(layer))
                return

    def export(self) -> None:
        name, chosen = QFileDialog.getSaveFileName(
            self, "Export", self.kind.lower(), ";;".join(writers.FORMATS)
        )
        if not name:
            return
        is_known = name.lower().endswith(
            (*map(str.lower, writers.FORMATS.values()), ".tif", ".tiff")
        )
        path, result = Path(name if is_known else name + writers.FORMATS[chosen]), self.result
        if not is_known and path.exists():  # the dialog asked about another name
            self.status.fail(f"{path} exists. Choose it by its full name to replace it.")
            return
        self.status.run(partial(writers.export_result, path, result), lambda _: f"Wrote {path}.")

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

    sources: tuple[str, ...] = scene.SOURCES
    hint = OPEN_A_FILE

    def __init__(
        self, viewer: ViewerModel, preprocessing: PreprocessingForm, action: str, tooltip: str
    ) -> None:
        super().__init__(viewer, action, tooltip)
        self.source = parts.LayerChoice.of_results(
            viewer, *self.sources, tooltip="The data to analyse."
        )
        self.preprocessing, self.seed = preprocessing, seed_field()

    def lay_out_analysis(self, fields: list[Any], options: list[Any], *results: QWidget) -> None:
        self.lay_out(
            parts.form(("Data", self.source), *fields),
            parts.folded("Options", parts.form(*options)),
            self.buttons,
            self.status,
            *results,
        )
        self.needs(self.source, self.hint)

    def analyse(
        self, verb: Callable[[Any, Progress], Any], meanwhile: Callable[[], None] | None = None
    ) -> None:
        source = self.source.result
        extract = self.preprocessing.extractor(source)
        self.start(lambda p: verb(extract(p.part(0, 0.25)), p.part(0.25, 1)), source, meanwhile)


def _given(result: Any, _: Progress) -> Any:
    return result


def seed_field() -> Any:
    return parts.number("Seed", "The same seed gives the same result.", defaults.SEED, 999_999)
