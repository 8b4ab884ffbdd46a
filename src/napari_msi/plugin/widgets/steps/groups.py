"""The groups panel: which ions differ between groups of subjects."""

from __future__ import annotations

from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox, ComboBox
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError
from napari_msi.core.base.progress import Progress
from napari_msi.core.base.provenance import Options
from napari_msi.core.data.features.features import Features
from napari_msi.core.data.sections.captions import likely_roles
from napari_msi.core.pipeline import columns_of
from napari_msi.plugin import layers, scene
from napari_msi.plugin.layers import Maps
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.checklist import Checklist
from napari_msi.plugin.widgets.effect_plots import EffectsView
from napari_msi.plugin.widgets.label_choice import LabelChoice
from napari_msi.plugin.widgets.preprocessing import PreprocessingForm
from napari_msi.plugin.widgets.result_panel import AnalysisPanel
from napari_msi.plugin.widgets.status import Drawing
from napari_msi.plugin.widgets.table import Table

if TYPE_CHECKING:
    from napari_msi.core import Amounts, Comparison
    from napari_msi.core.plotting.effects import Effects

_Prepared = tuple[Maps, "list[Effects]"]


class GroupsPanel(AnalysisPanel["Comparison", _Prepared]):
    kind, corrects_batches = "Comparison", False

    def __init__(self, viewer: ViewerModel, preprocessing: PreprocessingForm) -> None:
        super().__init__(
            viewer, preprocessing, "Compare", "Test each ion, with the subject as the replicate."
        )
        self.groups = LabelChoice(viewer, self.source, "The groups: a column, or regions.")
        self.within = LabelChoice(
            viewer, self.source, "Regions, each of which is tested by itself.", "all the tissue"
        )
        self.subjects = LabelChoice(
            viewer, self.source, "The animals or patients. They are the replicates.", "each section"
        )
        self.covariates = Checklist("What else to allow for, such as sex, age or batch.")
        self.control = parts.line_edit(
            "Control", "The group that the others are compared with.", "compare every pair"
        )
        self.moderated = CheckBox(
            value=True,
            text="Share variances between ions",
            tooltip="This finds more in small groups. Without it, these are plain t tests.",
        )
        self.median_ratio = ComboBox(
            choices=[("in place of TIC", None), ("always", True), ("never", False)],
            label="Median ratio",
            tooltip="Normalise the samples so that one huge ion cannot lower the others.",
        )
        self.of_amounts = CheckBox(
            text="Compare amounts, not intensities", tooltip="Those of the Amounts step."
        )
        self.effects = EffectsView(viewer, "Groups")
        self.effects.ion_chosen.connect(self.show_ion)
        self.sizes = Table("The subjects, sections and pixels of each group.")
        self.details = parts.tabs({"Ions": [self.effects], "Group sizes": [self.sizes]})
        self.lay_out_analysis(
            [("Compare", self.groups), ("Within", self.within), ("Subjects", self.subjects)],
            [
                ("Allow for", self.covariates),
                self.control,
                self.moderated,
                self.median_ratio,
                self.of_amounts,
            ],
            self.details,
        )
        self.source.currentIndexChanged.connect(self._suggest)
        self._suggest()

    def show_ion(self, mz: float) -> None:
        super().show_ion(mz)
        self.effects.point_out(mz)

    def recall(self, given: Options) -> None:
        from napari_msi.core.analysis.comparison.result import model_of

        for name in ("groups", "within", "subjects"):
            getattr(self, name).choose(given.get(name))
        self.covariates.tick_only(*model_of(self.current).covariates)
        self.of_amounts.value = bool(model_of(self.current).unit)
        self.control.value = "" if given["control"] is None else str(given["control"])
        self.moderated.value, self.median_ratio.value = given["moderated"], given["median_ratio"]

    def run(self) -> None:
        if self.groups.chosen is None:
            raise InputError(
                "There are no groups yet. Give them in Prepare > Samples, load a design in "
                "Prepare > Study, or draw them."
            )
        groups, within, subjects = (
            one.reader() for one in (self.groups, self.within, self.subjects)
        )
        options: Options = {
            "covariates": self.covariates.ticked,
            "control": self.control.value.strip() or None,
        }
        options |= {"moderated": self.moderated.value, "median_ratio": self.median_ratio.value}
        amounts = self._amounts() if self.of_amounts.value else None

        def compare(features: Features, progress: Progress) -> Comparison:
            given = groups()
            assert given is not None
            return msi.compare_groups(
                amounts or features, given, within(), subjects(), **options, progress=progress
            )

        self.analyse(compare)

    def prepare(self, result: Comparison, progress: Progress) -> _Prepared:
        from napari_msi.core.analysis.comparison.present import effects

        return layers.result_layers(result), effects(result)

    def present(self, prepared: _Prepared) -> Drawing:
        maps, effects = prepared
        self.sizes.show_frame(self.current.sizes)
        self.effects.show_effects(effects, self.recipe)
        self.details.show()
        yield from self.add_layers(maps)
        yield from self.showing_ion(self.effects.best)
        return self.current.summary()

    def chosen_inputs(self) -> list[object]:
        amounts = self._amounts() if self.of_amounts.value else None
        return [*super().chosen_inputs(), scene.layer_of(self.viewer, amounts)]

    def _amounts(self) -> Amounts:
        for layer in reversed(self.viewer.layers):
            if scene.holds(layer, "Amounts") and scene.source_of(layer) is self.source.result:
                found: Amounts = scene.result_of(layer)
                return found
        raise InputError("These data have no amounts yet. Make them in Explore > Amounts.")

    def _suggest(self) -> None:
        compared, repeated = likely_roles(getattr(self.source.result, "design", None))
        self.covariates.offer(columns_of(self.source.result))
        if compared is not None:
            self.groups.choose(str(compared))
            self.subjects.choose(repeated and str(repeated))
