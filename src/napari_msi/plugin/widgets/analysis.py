"""One run of the Analyse button: `analyze` with the forms' values, shown in the steps' panels."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from napari_msi import core as msi
from napari_msi.core import pipeline
from napari_msi.core.analysis.kinds import Result
from napari_msi.core.base.progress import SILENT, Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.data.sections.study import Study, record_of
from napari_msi.plugin.layers import Source
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm, with_peaks_read
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.steps.embedding import TrainingPreview
from napari_msi.plugin.widgets.steps.study import clouds_of

if TYPE_CHECKING:
    from napari_msi.plugin.widgets.panel import Panel

# The results that are shown at the end, in this order, and the step of each.
_STEPS = {"embedding": "Embedding", "regions": "Regions", "histology": "Histology"}


class Steps(Protocol):
    """What an analysis needs of the workbench."""

    steps: dict[str, Any]
    preprocessing: PreprocessingForm

    def step(self, name: str) -> Panel: ...


class Analysis:
    """`work` runs on a worker and queues drawings. The other methods run on the GUI thread."""

    def __init__(self, workbench: Steps, source: Source) -> None:
        self._workbench, self._panels, form = workbench, workbench.steps, workbench.preprocessing
        self._source = self._data = source  # the data are replaced once recalibrated or aligned
        self._is_new_study = isinstance(source, Study) and source.drift is None
        self._extract = form.extractor()
        self._extraction = form.options() | {"mask": form.mask_chooser()(source)}
        self._embedding = self._panels["Embedding"].options()
        self._options = self._panels["Regions"].options()
        is_slide = isinstance(source, Study) and "slide" in record_of(source)
        self._options |= {
            "correct_batches": form.batch.value is not False and isinstance(source, Study),
            "batch": form.batch_column or (None if is_slide else "section"),
        }
        if self._is_new_study:
            self._options |= self._panels["Study"].options()
        self._preview = TrainingPreview(self._panels["Embedding"])
        self._made: Options = {}
        self._drawings: deque[Generator[None, None, None]] = deque()

    def work(self, progress: Progress) -> None:
        data, options = self._source, self._options | self._embedding()
        options["on_loss"] = self._preview.losses.append
        if isinstance(data, Features):
            data = self._extract(data, progress.part(0, 0))  # which applies any mask
        else:
            options |= with_peaks_read(self._extraction, data)
        with pipeline.steps_sent_to(self._on_step), self._preview.listening():
            features, results = msi.analyze(data, **options, progress=progress.part(0, 0.9))
        if features is not self._made.get("features", features):  # its batches were corrected
            self._workbench.preprocessing.keep_corrected(self._made["features"], features)
            if self._is_new_study:
                clouds = clouds_of(features)
                self._queue(
                    "Study", _as_drawing(partial(self._panels["Study"].draw_clouds, clouds))
                )
        progress(0.9, "Drawing")
        for (key, name), report in zip(_STEPS.items(), progress.part(0.9, 1).split(3), strict=True):
            if key in results:
                self._queue_result(name, results[key], report)

    def meanwhile(self) -> None:
        if not self._drawings:
            self._preview.draw(self._data)
            return
        try:
            next(self._drawings[0])
        except StopIteration:
            self._drawings.popleft()

    def finishing(self, _: None = None) -> Drawing:
        """Draw what is still queued. After an error or Cancel, that is the steps that ended."""
        self._panels["Embedding"].remove_preview()
        while self._drawings:
            yield from self._drawings.popleft()
        if "quality" not in self._made or self._is_new_study:
            return ""
        kinds = ", ".join(dict.fromkeys(self._made["quality"].findings["kind"]))
        return f"Prepare > Quality has findings: {kinds}." if kinds else ""

    def _on_step(self, step: str, made: Any) -> None:
        self._made[step] = made
        if step == "quality" and not self._is_new_study:
            self._queue_result("Quality", made, SILENT)
        elif step == "features":
            # The data are replaced only now, or the Spectrum panel would extract features too.
            data = self._made.get("aligned") or self._made.get("recalibrated") or self._source
            self._workbench.preprocessing.keep(data, self._extraction, made)
            if self._is_new_study:
                study = self._panels["Study"]
                self._queue("Study", study.drawing(data, made, self._source, self._made, SILENT))
            elif data is not self._source:
                replace = partial(self._panels["Quality"].replace_data, self._source, data)
                self._queue("Quality", _as_drawing(replace))
            if data is self._source:  # other data make it reload anyway
                self._queue("Spectrum", _as_drawing(self._panels["Spectrum"].load))
            self._data = data

    def _queue_result(self, name: str, result: Result, progress: Progress) -> None:
        panel = self._panels[name]
        self._queue(name, panel.showing(result, panel.prepare(result, progress), self._data))

    def _queue(self, name: str, drawing: Generator[None, None, str | None]) -> None:
        panel, data = self._panels[name], self._data

        def draw() -> Generator[None, None, None]:
            panel.status.finish_drawing()
            if (message := (yield from drawing)) is not None:
                panel.status.draw(message)
                if name != "Histology":
                    self._workbench.step(name)
            if name == "Regions":
                panel.embedding.choose(panel.result.embedding)
            elif name != "Study":
                panel.source.choose(data)

        self._drawings.append(draw())


def _as_drawing(action: Callable[[], str | None]) -> Generator[None, None, str | None]:
    """Wrap a call as a `Drawing` with a single step."""
    yield
    return action()
