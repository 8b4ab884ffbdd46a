"""The amounts panel: standards, their curve, and the amounts in the tissue."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from magicgui.widgets import ComboBox
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features, labels_of, layout_of
from napari_msi.core.data.pixels.labels import Labels, Name, PixelLabels
from napari_msi.plugin import layers, samples, scene
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.calibration_plot import CalibrationPlot
from napari_msi.plugin.widgets.design_table import DesignTable
from napari_msi.plugin.widgets.label_choice import LabelChoice
from napari_msi.plugin.widgets.mz_field import MzField
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Amounts

_Prepared = tuple[Maps, pd.DataFrame]
_ASSUMED = [
    ("the same pixel size", None),
    ("amount per area", "area"),
    ("amount per pixel", "pixel"),
]


class AmountsPanel(AnalysisPanel["Amounts", _Prepared]):
    kind, corrects_batches = "Amounts", False

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(viewer, preprocessing, "Quantify", "Fit the curve, and give amounts.")
        self.mz, self.standard = MzField(), MzField()
        self.mz.setPlaceholderText("its m/z or name")
        self.standard.setPlaceholderText("none; or its m/z or name")
        self.spots = LabelChoice(viewer, self.source, "The standards' spots.", "found in the image")
        self.list_button = self.button(
            "List", "Show the spots, to give their amounts.", self.list_spots
        )
        self.unit = parts.line_edit("Unit", "In each whole spot; or µg/g, for homogenates.", "pg")
        self.regions = LabelChoice(viewer, self.source, "Where to give amounts.", "each section")
        self.curve = ComboBox(
            label="Curve",
            choices=["auto", "linear", "saturating"],
            tooltip="Only auto drops the standards that come back badly.",
        )
        self.thickness = parts.line_edit("Thickness, µm", "For amounts per gram.", "unknown")
        self.density = parts.line_edit("Density, g/cm³", "Soft tissue has about 1.05.", "unknown")
        self.assumed = ComboBox(
            label="Response follows",
            choices=_ASSUMED,
            tooltip="What to assume when the curve is applied to pixels of another size.",
        )
        self.typed = DesignTable()
        self.typed.setToolTip(
            "Type or paste each spot's amount: 0 for a blank, and x for no standard."
        )
        self.typed.design_pasted.connect(self._fill)
        self.plot = CalibrationPlot(viewer)
        self.plot.spot_chosen.connect(self.show_spot)
        self.leave_button = self.button(
            "Leave out", "Fit again, without this spot.", self.leave_out
        )
        self.apply_button = self.button(
            "Apply to the chosen data", "Carry this curve to the run chosen under Data.", self.apply
        )
        self.standards = Table("What each standard comes back as. Click one to see it.")
        self.standards.row_chosen.connect(lambda row: self.show_spot(row.name))
        self.amounts = Table("The mean amounts, with their 95 % intervals.")
        self.details = parts.tabs(
            {
                "Spots": [self.typed],
                "Curve": [self.plot, parts.row(self.leave_button, self.apply_button)],
                "Standards": [self.standards],
                "Amounts": [self.amounts],
            }
        )
        self._found: tuple[object, Mapping[Name, Mapping[str, np.ndarray]]] = None, {}
        self._without, self._chosen = set[str](), ""
        self.lay_out_analysis(
            [
                ("Ion", self.mz),
                ("Spots", parts.row(self.spots, self.list_button)),
                ("Regions", self.regions),
            ],
            [
                self.unit,
                ("Internal standard", self.standard),
                self.curve,
                self.thickness,
                self.density,
                self.assumed,
            ],
            self.details,
        )

    def list_spots(self) -> None:
        source, read, ion = self.source.result, self.spots.reader(), _ion(self.mz)
        extract = self.preprocessing.extractor(corrects=False)

        def work(progress: Progress) -> tuple[Features, PixelLabels]:
            features, given = extract(source, progress), read()
            given = msi.find_spots(features, ion(features)) if given is None else given
            return features, labels_of(features, given, "groups", "standards")

        def done(both: tuple[Features, PixelLabels]) -> Drawing:
            (features, spots), earlier = both, self._typed() if self._found[0] is source else {}
            self.origin, self._found = source, (source, spots.images(layout_of(features)))
            self._show_typed({str(name): earlier.get(str(name), "") for name in spots.names})
            self.details.setCurrentIndex(0)
            self.details.show()
            yield from scene.showing(
                self.viewer, samples.spots_layer(features, spots), source, "spots"
            )
            if (old := scene.with_role(self.viewer, "spot names")) is not None:
                self.viewer.layers.remove(old)
            names = samples.spot_names_layer(features, spots)
            yield from scene.showing(self.viewer, names, source, "spot names")
            return (
                f"{len(spots.names)} spots. Type or paste their amounts, with x for any that is no "
                "standard, and click Quantify."
            )

        if source is not None:
            self.status.run(work, done)

    def run(self) -> None:
        (listed_for, images), typed = self._found, self._typed()
        if listed_for is not self.source.result:
            self._without = set()
            self.list_spots()
            return
        read: Callable[[], Labels | None] = self.spots.reader()
        ion, regions = _ion(self.mz), self.regions.reader()
        standard = _ion(self.standard) if self.standard.text().strip() else lambda _: None
        options: Options = {"unit": self.unit.value.strip() or None, "curve": self.curve.value}
        crossed = {name for name, cell in typed.items() if cell.lower() in ("x", "-")}
        options |= self._tissue() | {"without": sorted(self._without & typed.keys() | crossed)}
        typed = {name: cell for name, cell in typed.items() if name not in crossed}

        def quantify(features: Features, progress: Progress) -> Amounts:
            spots = images if (given := read()) is None else given
            own: Options = {"internal_standard": standard(features), "regions": regions()}
            return msi.quantify(
                features, ion(features), spots, typed, **own, **options, progress=progress
            )

        self.analyse(quantify)

    def apply(self) -> None:
        if not self.has_other_data:
            raise InputError("Open the other run, and choose it under Data first.")
        found, regions = self.current, self.regions.reader()
        options = self._tissue() | {"response_per": self.assumed.value}
        self.analyse(
            lambda features, p: found.apply(features, regions=regions(), **options, progress=p)
        )

    def leave_out(self) -> None:
        self._without ^= {self._chosen}
        if not self.source.choose(self._found[0]):
            raise InputError("The run with the standards is closed. Open it again.")
        self.run()

    def show_spot(self, row: int) -> None:
        from napari_msi.core.analysis.amounts.result import labels_in

        found, spots = self.current, labels_in(self.current).get("standards")
        self._chosen = name = str(found.standards["name"][row])
        self.plot.point_out(row)
        self.leave_button.setText(
            f"{'Use' if name in self._without else 'Leave out'} {name}".replace("&", "&&")
        )
        self.leave_button.setEnabled(spots is not None)
        if spots is not None:
            is_inside = spots.codes == row
            self.show_layer(
                lambda: layers.selection_layer(found.features, is_inside, f"Spot {name}"), "spot"
            )

    def recall(self, given: Options) -> None:
        from napari_msi.core.analysis.amounts.result import labels_in

        self.mz.value, self.standard.value = given["mz"], given["internal_standard"] or 0
        self.unit.value, self.curve.value = given["unit"], given["curve"]
        for name in ("thickness", "density"):
            getattr(self, name).value = f"{given[name]:g}" if given[name] else ""
        self.assumed.value = given.get("response_per")
        if (spots := labels_in(self.current).get("standards")) is not None:
            self._found = self.origin, spots.images(layout_of(self.current.features))
            self._without = set(map(str, given["without"]))
            self._show_typed(self.current.standards.set_index("name")["amount"].to_dict())

    def prepare(self, result: Amounts, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.amounts.present import short_table

        return layers.result_layers(result), short_table(result)

    def present(self, prepared: _Prepared) -> Drawing:
        maps, table = prepared
        self.amounts.show_frame(table)
        self.standards.show_frame(self.current.standards[["name", "amount", "recovered", "note"]])
        self.plot.draw_calibration(self.current)
        self.leave_button.setText("Click a point to leave it out")
        self.leave_button.setEnabled(False)
        self.details.setCurrentIndex(1 if self.current.provenance["verb"] == "quantify" else 3)
        self.details.show()
        for role in ("spot", "spots"):  # they would cover the amounts
            if (layer := scene.with_role(self.viewer, role)) is not None:
                self.viewer.layers.remove(layer)
        yield from self.add_layers(maps)
        return self.current.summary()

    def _typed(self) -> dict[str, str]:
        return dict(self.typed.frame.iloc[:, :2].to_numpy().tolist())

    def _show_typed(self, amounts: Mapping[str, object]) -> None:
        self.typed.show_frame(
            pd.DataFrame(amounts.items(), columns=["spot", "amount"], dtype=object)
        )

    def _fill(self, pasted: pd.DataFrame) -> None:
        given = dict(pasted.iloc[:, :2].to_numpy().tolist())
        self._show_typed({name: given.get(name, old) for name, old in self._typed().items()})

    def _tissue(self) -> Options:
        typed = {name: getattr(self, name).value.strip() for name in ("thickness", "density")}
        try:
            return {name: float(t.replace(",", ".")) if t else None for name, t in typed.items()}
        except ValueError:
            raise InputError(
                "Give the thickness and the density as numbers, as in 12 and 1.05."
            ) from None


def _ion(field: MzField) -> Callable[[Features], float]:
    """Read now, and looked up once there are features."""
    from napari_msi.core.analysis.annotation.lookup import find_ion

    mz, words = field.value, field.words
    if not mz and not words:
        raise InputError("Type the ion's m/z first.")
    return lambda features: mz or find_ion(features, words)[0]
