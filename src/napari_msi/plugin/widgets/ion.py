"""The ion image panel."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari_msi.core.base import defaults
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.panel import OPEN_A_FILE, Panel
from napari_msi.plugin.widgets.preprocessing import normalization_choice, tolerance_unit

if TYPE_CHECKING:
    from napari.components import ViewerModel


class IonPanel(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "Show ion image", "Draw this ion's intensity.")
        self.source = parts.LayerChoice.of_results(
            self.viewer, "Section", "Study", tooltip="The data to look at."
        )
        self.mz = parts.number("m/z", "The ion to show.", 0, 1e6, 4, zero="strongest peak")
        self.tolerance = parts.number(
            "", "Signal within this distance of the m/z is summed.", defaults.PPM, 1e4, 3
        )
        self.unit = tolerance_unit()
        self.normalize = normalization_choice(None)
        fields = (
            ("Data", self.source),
            self.mz,
            ("Tolerance", parts.row(self.tolerance, self.unit)),
            self.normalize,
        )
        self.lay_out(parts.form(*fields), self.run_button, self.status)
        self.needs(self.source, OPEN_A_FILE)

    def run(self) -> None:
        section, mz = self.source.result, self.mz.value
        window = self.tolerance.value, self.unit.value, self.normalize.value or None

        def work(progress: Progress) -> tuple[float, layers.LayerData]:
            chosen = mz
            if not chosen:
                axis, mean = next(iter(layers.sections_of(section).values())).mean_spectrum(
                    progress=progress
                )
                chosen = float(axis[mean.argmax()]) if len(axis) else 1.0
            return chosen, layers.ion_layer(section, chosen, *window, progress)

        def done(found: tuple[float, layers.LayerData]) -> str:
            self.mz.value, data = found
            self._ion_layer = scene.add(self.viewer, data, section, self._ion_layer)
            return "" if (data[0] > 0).any() else "No pixel has signal here. Widen the tolerance."

        self.status.run(work, done)
