"""The composer's form for one panel of the figure."""

from __future__ import annotations

from collections.abc import Mapping

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QListWidget, QListWidgetItem, QWidget

from napari_msi.core.analysis.kinds import kind_of
from napari_msi.core.data.features.features import Features
from napari_msi.plugin.layout import DATA, MOST_IONS, SAMPLES, Catalogue, PanelLayout
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.ion_choice import IonChoice

_BORDERS = {"borders over a picture": None, "borders": True, "fills": False}


class PanelForm(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        changed = self.changed.emit
        self.shows = parts.Choice("A picture, box plots of an ion, or a result's plot.", changed)
        self.plot = parts.Choice("One of the plots of the result's report.", changed)
        self.maps = QListWidget()
        self.maps.setToolTip("Tick what is drawn over one another.")
        self.maps.setStyleSheet(parts.VISIBLE_TICKS)
        self.maps.setFixedHeight(150)
        self.maps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.maps.itemChanged.connect(self.changed)
        self.ions = [
            IonChoice("Several ions add up in colours of their own.", changed, "none")
            for _ in range(MOST_IONS)
        ]
        self.borders = parts.Choice("How regions and other labels are drawn.", changed)
        self.borders.offer(_BORDERS, None)
        self.section = parts.Choice("The sections of the study to draw.", changed)
        self.shares_scale = QCheckBox("Share the colour bar")
        self.shares_scale.setToolTip("Ticked panels with one ion each get one colour scale.")
        self.shares_scale.clicked.connect(self.changed)
        self.title = QLineEdit()
        self.title.setPlaceholderText("what it shows")
        self.title.setToolTip("The panel's title. A space leaves it without one.")
        self.title.editingFinished.connect(self.changed)
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setVerticalSpacing(4)
        for label, field in (
            ("Shows", self.shows),
            ("Plot", self.plot),
            ("Layers", self.maps),
            *zip(("Ion", "Second ion", "Third ion"), self.ions, strict=True),
            ("Regions as", self.borders),
            ("Section", self.section),
            ("", self.shares_scale),
            ("Title", self.title),
        ):
            self._form.addRow(label, field)
        self._entries: list[list[str]] = []

    def read(self) -> PanelLayout:
        items = filter(None, map(self.maps.item, range(self.maps.count())))
        ticks = (item.checkState() == Qt.CheckState.Checked for item in items)
        return PanelLayout(
            shows=self.shows.currentData() or ["picture"],
            maps=[entry for entry, is_on in zip(self._entries, ticks, strict=True) if is_on],
            ions=[mz for one in self.ions if (mz := one.mz) is not None],
            plot=self.plot.currentData() or "",
            borders=self.borders.currentData(),
            shares_scale=self.shares_scale.isChecked(),
            section=self.section.currentData(),
            title=self.title.text(),
        )

    def fill(
        self,
        panel: PanelLayout,
        catalogue: Catalogue,
        features: Features | None,
        pictures: Mapping[tuple[str, ...], str],
        plots: Mapping[str, str],
    ) -> None:
        """`plots` has the titles of the plots that the panel's result has, by their names."""
        self.shows.offer(_kinds(catalogue), panel["shows"])
        self.plot.offer({title: name for name, title in plots.items()}, panel["plot"])
        # A ticked entry stays, also while the list is still being made or its layer is gone.
        entries = {tuple(one): catalogue.titles.get(one[0], "deleted") for one in panel["maps"]}
        entries = dict(pictures) | {
            one: name for one, name in entries.items() if one not in pictures
        }
        if (wanted := list(map(list, entries))) != self._entries:
            self._entries = wanted
            self.maps.clear()
        with QSignalBlocker(self.maps):
            for row, (entry, name) in enumerate(entries.items()):
                item = self.maps.item(row) or QListWidgetItem(self.maps)
                item.setText(name)
                is_on = list(entry) in panel["maps"]
                item.setCheckState(Qt.CheckState.Checked if is_on else Qt.CheckState.Unchecked)
        for choice, mz in zip(self.ions, [*panel["ions"], *[None] * MOST_IONS], strict=False):
            choice.offer_ions(features, mz)
        self.borders.offer(_BORDERS, panel["borders"])
        self.section.offer({"all": None} | {n: n for n in catalogue.sections}, panel["section"])
        self.shares_scale.setChecked(panel["shares_scale"])
        if not self.title.hasFocus():
            self.title.setText(panel["title"])
        kind = panel["shows"][0]
        for field in (self.maps, *self.ions[1:], self.borders, self.shares_scale):
            self._form.setRowVisible(field, kind == "picture")
        self._form.setRowVisible(self.plot, kind == "plot")
        self._form.setRowVisible(self.ions[0], kind != "plot")
        self._form.setRowVisible(self.section, kind != "plot" and len(catalogue.sections) > 1)


def _kinds(catalogue: Catalogue) -> dict[str, list[str]]:
    """All that a panel can be, by its name in the list."""
    found, is_study = {"a picture": ["picture"]}, len(catalogue.sections) > 1
    found |= {"box plots by sample": ["boxes", SAMPLES]} if is_study else {}
    for key, title in catalogue.titles.items():
        if kind_of(catalogue.held[key]) in ("Regions", "Classifier"):
            found[f"box plots by {title}"] = ["boxes", key]
            found |= (
                {f"box plots by sample and {title}": ["boxes", SAMPLES, key]} if is_study else {}
            )
    plots = {"the data" if key == DATA else title: key for key, title in catalogue.titles.items()}
    return found | {f"a plot of {title}": ["plot", key] for title, key in plots.items()}
