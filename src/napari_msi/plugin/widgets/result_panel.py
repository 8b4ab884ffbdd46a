"""Panels whose verb returns a result: the way from a form to layers, and to files."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import layers, scene, writers
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.panel import OPEN_A_FILE, Panel
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Drawing


class ResultPanel(Panel):
    kind: str  # the class of its results

    def __init__(self, viewer: ViewerModel, action: str, tooltip: str) -> None:
        super().__init__(viewer, action, tooltip)
        self.export_button = parts.button(
            "Export…", "Save this result, or its figure, image or table.", self.export
        )
        self.export_button.hide()
        self._shown_with_result.append(self.export_button)
        self.buttons = parts.row(self.run_button, self.export_button, self.python_button)
        self.seed = parts.number(
            "Seed", "The same seed gives the same result.", defaults.SEED, 999_999
        )

    @abstractmethod
    def prepare(self, result: Any, progress: Progress) -> Any:
        """On the worker's thread: whatever takes time to derive from a result."""

    @abstractmethod
    def present(self, prepared: Any) -> Drawing:
        """On the GUI thread: fill the plots, and then add the layers."""

    def start(
        self,
        find: Callable[[Progress], Any],
        origin: object,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        def work(progress: Progress) -> tuple[Any, Any]:
            result = find(progress.part(0, 0.95))
            progress(0.95, "Drawing")
            return result, self.prepare(result, progress.part(0.95, 1))

        def done(found: tuple[Any, Any]) -> Drawing:
            self.result, self.origin = found[0], origin
            self.export_button.show()
            self.python_button.show()
            return self.present(found[1])

        self.status.run(work, done, meanwhile)

    def add_layers(self, maps: dict[int, layers.LayerData]) -> scene.Adding:
        """Returns the layers, by the number of each map."""
        added = {}
        for number, data in maps.items():
            added[number] = yield from scene.adding(self.viewer, data, self.origin)
        return added

    def lay_out(self, *widgets: QWidget) -> None:
        super().lay_out(*widgets)
        self.viewer.layers.events.inserted.connect(self._adopt)
        self._adopt()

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

    def _adopt(self, event: Any = None) -> None:
        """Show a result that came from elsewhere, such as a results file."""
        offered = [event.value] if event else reversed(self.viewer.layers)
        layer = next((layer for layer in offered if scene.holds(layer, self.kind)), None)
        if layer is not None and not self.status.is_busy:
            result = scene.result_of(layer)
            if result is not self.result:
                self.start(lambda _: result, scene.source_of(layer))


class AnalysisPanel(ResultPanel):
    """A panel whose verb starts from the features of a section or study."""

    sources: tuple[str, ...] = layers.SOURCES
    hint = OPEN_A_FILE

    def __init__(
        self, viewer: ViewerModel, preprocessing: PreprocessingForm, action: str, tooltip: str
    ) -> None:
        super().__init__(viewer, action, tooltip)
        self.source = parts.LayerChoice.of_results(
            viewer, *self.sources, tooltip="The data to analyse."
        )
        self.preprocessing = preprocessing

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
        extract = self.preprocessing.extractor()

        def find(progress: Progress) -> Any:
            return verb(extract(source, progress.part(0, 0.25)), progress.part(0.25, 1))

        self.start(find, source, meanwhile)
