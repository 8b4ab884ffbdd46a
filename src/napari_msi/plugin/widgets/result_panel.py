"""Base classes of the panels that compute a result, add its layers and export it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

from napari.components import ViewerModel
from napari.layers import Labels, Layer
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features, origin_of, recipe_of
from napari_msi.core.data.options import norm_title
from napari_msi.plugin import inputs, layers, messages, scene, writers
from napari_msi.plugin.layers import Maps, Source
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.area_choice import AreaChoice
from napari_msi.plugin.widgets.panel import OPEN_A_FILE, Panel
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.status import Drawing

if TYPE_CHECKING:
    from napari.utils.events import Event

R = TypeVar("R", bound=Result)
P = TypeVar("P")


class ResultPanel(Panel[R], Generic[R, P]):
    """`R` is the class of its results, and `P` what `prepare` derives from one for `present`."""

    kind: str  # the class of its results
    replaces_layers = True

    def __init__(self, viewer: ViewerModel, action: str, tooltip: str) -> None:
        super().__init__(viewer, action, tooltip)
        self.export_button = parts.button(
            "Export…", "Save this result, or its figure, image or table.", self.export
        )
        self.pin_button = parts.button(
            "Pin", "Keep this result's layer when you run the step again.", self._pin
        )
        self.pin_button.setCheckable(True)
        self.made_from = self.status.note
        self.made_from.setToolTip("The preprocessing behind the result that is shown.")
        own = [self.pin_button, self.export_button]
        self._shown_with_result += [*own, self.made_from]
        self.buttons = parts.row(self.run_button, *own, self.python_button)
        self.is_adopting = False  # then the result's layers are there, and are left as they are
        self._is_replacing = False  # the last run's layers, which may get selected meanwhile
        self._wanted: R | None = None
        self._steps: Maps = {}
        self.seed = parts.number(
            "Seed", "The same seed gives the same result.", defaults.SEED, 999_999
        )

    @abstractmethod
    def prepare(self, result: R, progress: Progress) -> P:
        """On the worker's thread: whatever takes time to derive from a result."""

    @abstractmethod
    def present(self, prepared: P) -> Drawing:
        """On the GUI thread: fill the plots, and then add the layers."""

    @property
    def is_following(self) -> bool:
        """Whether its last job only showed a result that was already there."""
        return self._wanted is not None

    def recall(self, given: Options) -> None:
        """Fill the form with the parameters of a result that was selected or loaded."""

    def start(
        self,
        find: Callable[[Progress], R],
        origin: Source | None,
        meanwhile: Callable[[], None] | None = None,
        adopted: R | None = None,
        given: inputs.Inputs | None = None,
    ) -> None:
        """`given` are the layers that the result is made from; by default, those of the form."""
        given = inputs.of(self.chosen_inputs()) if given is None else given
        self.status.finish_drawing()
        self._wanted = adopted

        def work(progress: Progress) -> tuple[R, P]:
            result = find(progress.part(0, 0.95))
            progress(0.95, "Drawing")
            return result, self.prepare(result, progress.part(0.95, 1))

        def done(found: tuple[R, P]) -> Drawing:
            return self.showing(*found, origin, adopts=adopted is not None, given=given)

        self.status.run(work, done, meanwhile)

    def edit(self, change: Callable[[R, Progress], R]) -> None:
        """Replace the result by a changed copy, which is made in the background."""
        self.start(partial(change, self.current), self.origin, given=self.inputs)

    def showing(
        self,
        result: R,
        prepared: P,
        origin: Source | None,
        *,
        adopts: bool = False,
        given: inputs.Inputs | None = None,
    ) -> Drawing:
        """Make this the panel's result. It `adopts` one whose layers are in the viewer already."""
        if self.is_following and not adopts:  # it would bring an earlier result back
            self.status.drop()
        self.result, self.origin, self.is_adopting = result, origin, adopts
        for widget in (self.pin_button, self.export_button, self.python_button):
            widget.show()
        parts.show_text(self.made_from, _preprocessing_of(result.features))
        self.use_inputs(given or {})
        if adopts:
            if (choice := getattr(self, "source", None)) is not None:
                choice.choose(origin)
            self.recall(result.provenance["parameters"])
            self.seed.value = result.provenance.get("seed") or defaults.SEED
        self._is_replacing = not adopts
        try:
            message = yield from self.present(prepared)
        finally:
            self.is_adopting = self._is_replacing = False
        self.pin_button.setChecked(any(layers.IS_PINNED in one.metadata for one in self._own()))
        is_corrected = result.features is not None and origin_of(result.features).batches
        return f"{message} Batches were corrected." if is_corrected else message

    def add_layers(self, maps: Maps) -> Generator[None, None, dict[int, Layer]]:
        """Add the maps in place of the last run's layers. Returns the layers by map number."""
        for _, settings, _ in maps.values():
            settings["metadata"][layers.INPUTS] = self.inputs
        self._steps = {n: data for n, data in maps.items() if layers.STEPS in data[1]["metadata"]}
        shown, added = layers.first_shown(maps), {}
        if self.is_adopting:
            existing = {
                n: scene.layer_showing(self.viewer, d[1]["metadata"]) for n, d in shown.items()
            }
            return {number: layer for number, layer in existing.items() if layer is not None}
        stale = list(filter(self._is_superseded, self.viewer.layers))
        for number, data in shown.items():
            alike = [one for one in stale if isinstance(one, Labels) == (data[2] == "labels")]
            last = stale.pop(stale.index(alike[0])) if alike else None
            added[number] = yield from scene.adding(self.viewer, data, self.origin, last)
        for layer in stale:
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)
        if added and self.viewer.layers.selection.active not in added.values():
            self.viewer.layers.selection.active = list(added.values())[-1]
        return added

    def showing_ion(self, mz: float) -> Generator[None, None, None]:
        """Draw an ion's image together with a new result."""
        if self.features is not None and not self.is_adopting:
            yield from scene.showing(
                self.viewer, layers.feature_layer(self.features, mz), self.origin, "ion"
            )

    def show_map(self, number: int) -> None:
        """Draw another of the result's maps into the layer that they share."""
        if number in self._steps and not self.is_adopting:
            image, settings, kind = self._steps[number]
            layer = scene.layer_showing(self.viewer, settings["metadata"])
            pin = {layers.IS_PINNED: True} if self.pin_button.isChecked() else {}
            settings = settings | {"metadata": settings["metadata"] | pin, "visible": True}
            list(scene.adding(self.viewer, (image, settings, kind), self.origin, layer))

    def lay_out(self, *widgets: QWidget) -> None:
        super().lay_out(*widgets)
        self.viewer.layers.selection.events.active.connect(self._follow_selection)
        self.viewer.layers.events.removed.connect(self._follow_removal)
        self._adopt(self.viewer.layers.selection.active, *reversed(self.viewer.layers))

    def export(self) -> None:
        name, chosen = QFileDialog.getSaveFileName(
            self, "Export", self.kind.lower(), ";;".join(writers.FORMATS)
        )
        if not name:
            return
        is_known = name.lower().endswith(
            (*map(str.lower, writers.FORMATS.values()), ".tif", ".tiff")
        )
        path, result = Path(name if is_known else name + writers.FORMATS[chosen]), self.current
        if not is_known and path.exists():  # the dialog asked about another name
            self.status.fail(f"{path} exists. Choose it by its full name to replace it.")
            return
        self._wanted = None
        if inputs.changed(self.viewer, self.inputs):
            messages.show_warning(
                f"{path.name} is out of date, as its result is. Run the step again."
            )
        self.status.run(partial(writers.export_result, path, result), lambda _: f"Wrote {path}.")

    def _own(self) -> list[Layer]:
        return [one for one in self.viewer.layers if scene.result_of(one) is self.result]

    def _pin(self) -> None:
        for layer in self._own():
            layer.metadata.pop(layers.IS_PINNED, None)
            if self.pin_button.isChecked():
                layer.metadata[layers.IS_PINNED] = True

    def _is_superseded(self, layer: Layer) -> bool:
        """Whether the layer is an earlier run's. One on other pixels, as after a mask, stays."""
        if not (self.replaces_layers and scene.holds(layer, self.kind)):
            return False
        earlier, features = scene.result_of(layer), self.current.features
        is_rerun = earlier is not self.result and scene.source_of(layer) is self.origin
        is_alike = len(earlier.features or ()) == len(features or ())
        return is_rerun and is_alike and layers.IS_PINNED not in layer.metadata

    def _follow_selection(self, event: Event) -> None:
        self._adopt(event.value)

    def _follow_removal(self, event: Event) -> None:
        is_gone = self.result is not None and scene.result_of(event.value) is self.result
        if is_gone and not self._own() and not self.status.is_busy:
            self.clear()
            self.result = None
            self._adopt(*reversed(self.viewer.layers))

    def _adopt(self, *offered: Layer | None) -> None:
        """Show the first of these layers' results that is of this kind, unless a run goes on."""
        layer = next(
            (one for one in offered if one is not None and scene.holds(one, self.kind)), None
        )
        is_running = self._is_replacing or (self.status.is_busy and not self.is_following)
        if layer is not None and not is_running:
            result = scene.result_of(layer)
            if result is not (self._wanted if self.status.is_busy else self.result):
                given = layer.metadata.get(layers.INPUTS, {})
                self.start(lambda _: result, scene.source_of(layer), adopted=result, given=given)


def _preprocessing_of(features: Features | None) -> str:
    if features is None:
        return ""
    norm, mask = recipe_of(features).options.normalize, origin_of(features).mask
    words = [f"From {len(features.mz):,} ions in {len(features):,} pixels"]
    words += [{"tissue": "tissue only", "given": "masked"}[mask]] if mask else []
    words += [f"normalised ({norm_title(norm)})" if norm else "not normalised"]
    return ", ".join(words) + "."


class AnalysisPanel(ResultPanel[R, P]):
    """A panel whose verb starts from the features of a section or study."""

    hint, corrects_batches = OPEN_A_FILE, True

    def __init__(
        self, viewer: ViewerModel, preprocessing: PreprocessingForm, action: str, tooltip: str
    ) -> None:
        super().__init__(viewer, action, tooltip)
        self.source = parts.LayerChoice(
            viewer,
            lambda one: scene.holds(one, *layers.SOURCES) and self.accepts(scene.result_of(one)),
            "The data to analyse.",
        )
        self.preprocessing = preprocessing
        self.limit: AreaChoice | None = None

    @property
    def has_other_data(self) -> bool:
        """Whether there is a result, and the chosen data are not those that it was made from."""
        other = self.source.result
        return self.result is not None and other is not None and other is not self.origin

    def limit_field(self) -> parts.Field:
        """For the form of a panel that can work within an area."""
        self.limit = AreaChoice(
            self.viewer, self.source, "Analyse only this area.", "all the tissue"
        )
        return "Within", self.limit

    def remove_preview(self) -> None:
        if (layer := scene.with_role(self.viewer, layers.PREVIEW)) is not None:
            self.viewer.layers.remove(layer)

    def accepts(self, data: Source) -> bool:
        return True

    def lay_out_analysis(
        self, fields: list[parts.Field], options: list[parts.Field], *results: QWidget
    ) -> None:
        self.lay_out(
            parts.form(("Data", self.source), *fields),
            parts.folded("Options", parts.form(*options)),
            self.buttons,
            self.status,
            *results,
        )
        self.needs(self.source, self.hint)

    def analyse(
        self, verb: Callable[[Features, Progress], R], meanwhile: Callable[[], None] | None = None
    ) -> None:
        source = self.source.result
        extract = self.preprocessing.extractor(corrects=self.corrects_batches)
        within = (lambda: None) if self.limit is None else self.limit.reader()

        def find(progress: Progress) -> R:
            features, area = extract(source, progress.part(0, 0.25)), within()
            return verb(features if area is None else features.subset(area), progress.part(0.25, 1))

        self.start(find, source, meanwhile)
