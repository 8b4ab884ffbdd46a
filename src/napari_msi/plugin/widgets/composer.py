"""The window in which a figure is put together, beside its preview."""

from __future__ import annotations

import copy
import io
import weakref
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap, QResizeEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QLabel, QSizePolicy, QTabBar, QWidget

from napari_msi import core as msi
from napari_msi.core.base.errors import InputError, listed
from napari_msi.core.base.progress import Progress
from napari_msi.plugin import figures, layers, scene
from napari_msi.plugin.layout import MOST_PANELS, Catalogue, Layout, PanelLayout
from napari_msi.plugin.ownership import new_timer
from napari_msi.plugin.widgets import parts
from napari_msi.plugin.widgets.panel_form import PanelForm
from napari_msi.plugin.widgets.status import Status

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer
    from napari.utils.events import Event

_DELAY_MS = 150  # before the preview is drawn, so that a run of changes draws it once
_FORM_WIDTH = 350


class Composer(QWidget):
    """Each file has one figure, whose layout its data's layer keeps."""

    def __init__(self, viewer: ViewerModel, parent: QWidget) -> None:
        QWidget.__init__(self, parent, Qt.WindowType.Window)
        self.setWindowTitle("Figure")
        self.resize(1050, 660)
        self._viewer, self.status = viewer, Status()
        self.drawing, self.listing = Status(host=self.status), Status(host=self.status)
        self.letters = QTabBar()
        self.letters.setToolTip("The panel to change. Drag it to another place.")
        self.letters.setDrawBase(False)
        self.letters.setMovable(True)
        self.letters.setExpanding(False)
        self.letters.tabBarClicked.connect(self._turn_to)
        self.letters.tabMoved.connect(self._move)
        self.add_button = parts.button("Add panel", "Add what the viewer shows now.", self._add)
        self.remove_button = parts.button("Remove", "Remove this panel.", self._remove)
        self.form = PanelForm()
        self.form.changed.connect(self._read)
        self.ions_from = parts.Choice("Whose normalisation and mask the ions have.", self._read)
        self.n_columns = parts.number("Columns", "Panels in a row.", 2, 8, least=1)
        self.width_mm = parts.number("Width, mm", "The printed width.", 180, 600, least=40)
        self.dpi = parts.number(
            "Resolution, dpi", "In PDF and SVG, that of the pictures.", 300, 1200, least=72
        )
        self.has_letters = CheckBox(text="Panel letters", tooltip="Put a, b, c before the titles.")
        self._fields = self.n_columns, self.width_mm, self.dpi, self.has_letters
        for field in self._fields:
            field.changed.connect(self._read)
        self.export_button = parts.button(
            "Export…", "Write a PDF, SVG, PNG or TIFF file.", self.status.guarded(self.export)
        )
        self.python_button = parts.button(
            "Copy as Python", "Copy a script that makes this figure.", self._copy_python
        )
        self.preview = QLabel()
        self.preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.preview.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        side = QWidget()
        side.setFixedWidth(_FORM_WIDTH)
        parts.arrange(
            side,
            self.letters,
            parts.row(self.add_button, self.remove_button),
            self.form,
            parts.form(("Ions from", self.ions_from), *self._fields),
            parts.row(self.export_button, self.python_button),
            self.status,
        ).insertStretch(3)
        parts.arrange(self, side, self.preview, is_row=True).setContentsMargins(8, 8, 8, 8)
        self._timer = new_timer(self)
        self._timer.timeout.connect(self._draw)
        self._home: Layer | None = None
        self._place, self._is_filling = 0, False
        self._pictures: dict[tuple[str, ...], str] = {}
        self._plots = weakref.WeakKeyDictionary[object, dict[str, str]]()  # of each result
        viewer.layers.events.connect(self._follow)

    @property
    def is_busy(self) -> bool:
        statuses = self.status, self.drawing, self.listing
        return self._timer.isActive() or any(one.is_busy for one in statuses)

    @property
    def catalogue(self) -> Catalogue:
        return Catalogue(self._viewer, self._home)

    @property
    def figure_layout(self) -> Layout:
        """A copy, to change or to hand to a worker."""
        assert self._home is not None
        return copy.deepcopy(self._home.metadata[layers.FIGURE])

    def open_for(self, home: Layer) -> None:
        """`home` is the layer of the data."""
        if home is not self._home:
            self._home, self._place, self._pictures = home, 0, {}
            self.preview.clear()
        self.show()
        self.raise_()
        self.activateWindow()
        if layers.FIGURE not in home.metadata:
            self._keep(self.catalogue.new_layout())
        self._refresh()

    def export(self) -> None:
        name, chosen = QFileDialog.getSaveFileName(
            self, "Export", "figure.pdf", figures.FORMATS, "PDF (*.pdf)"
        )
        if name:
            path, layout, catalogue = (
                figures.figure_path(Path(name), chosen),
                self.figure_layout,
                self.catalogue,
            )

            def write(progress: Progress) -> None:
                figure = catalogue.composition(layout).figure(progress)
                msi.export_image(path, figure, dpi=layout["dpi"])

            self.status.run(write, lambda _: f"Wrote {path}.")

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._timer.start(_DELAY_MS)

    def _copy_python(self) -> None:
        from napari_msi.core.export.script import python_for_figure

        def done(script: str) -> str:
            if clipboard := QApplication.clipboard():
                clipboard.setText(script)
            return "Copied the Python that makes this figure."

        layout, catalogue = self.figure_layout, self.catalogue
        self.status.run(
            lambda _: python_for_figure(catalogue.composition(layout), layout["dpi"]), done
        )

    def _follow(self, event: Event) -> None:
        if self.isVisible() and event.type in ("inserted", "removed", "metadata", "name"):
            if self._home in self._viewer.layers:
                self._timer.start(_DELAY_MS)
            else:
                self.close()
        if event.type == "removed" and event.value is self._home:
            self._home = None

    def _keep(self, layout: Layout) -> None:
        scene.keep(self._viewer, scene.result_of(self._home), layers.FIGURE, layout)

    def _change(self, panels: list[PanelLayout], place: int) -> None:
        self._keep(self.figure_layout | {"panels": panels})
        self._place = place
        self._refresh()

    def _add(self) -> None:
        panels = self.figure_layout["panels"]
        self._change([*panels, self.catalogue.new_panel()], len(panels))

    def _remove(self) -> None:
        (panels := self.figure_layout["panels"]).pop(self._place)
        self._change(panels, max(self._place - 1, 0))

    def _move(self, start: int, end: int) -> None:
        panels = self.figure_layout["panels"]
        panels.insert(end, panels.pop(start))
        self._change(panels, self.letters.currentIndex())

    def _turn_to(self, place: int) -> None:
        if place >= 0:
            self.form.title.clearFocus()  # which ends the typing, for the panel that it was of
            self._place = place
            self._refresh()

    def _read(self) -> None:
        if self._is_filling or self._home is None:
            return
        panels, panel, catalogue = self.figure_layout["panels"], self.form.read(), self.catalogue
        if panel["shows"] != panels[self._place]["shows"]:
            panel["plot"] = ""
        if panel["shows"][0] == "boxes" and not panel["ions"]:
            panel["ions"] = [mz for one in panels for mz in one["ions"]][:1]
        panels[self._place] = panel
        ions_from = self.ions_from.currentData() or catalogue.new_layout()["ions_from"]
        self._keep(
            Layout(
                panels=panels,
                ions_from=ions_from,
                n_columns=self.n_columns.value,
                width_mm=self.width_mm.value,
                dpi=self.dpi.value,
                has_letters=self.has_letters.value,
            )
        )
        self._refresh()

    def _refresh(self) -> None:
        self._fill()
        self._timer.start(_DELAY_MS)

    def _fill(self) -> None:
        layout, catalogue, self._is_filling = self.figure_layout, self.catalogue, True
        count, panel = len(layout["panels"]), layout["panels"][self._place]
        while self.letters.count() < count:
            self.letters.addTab("")
        while self.letters.count() > count:
            self.letters.removeTab(0)
        for place in range(count):
            self.letters.setTabText(place, ascii_lowercase[place])
        self.letters.setCurrentIndex(self._place)
        self.add_button.setEnabled(count < MOST_PANELS)
        self.remove_button.setEnabled(count > 1)
        titles = catalogue.titles.items()
        sources = {title: key for key, title in titles if catalogue.features(key) is not None}
        self.ions_from.offer(sources, layout["ions_from"])
        values = layout["n_columns"], layout["width_mm"], layout["dpi"], layout["has_letters"]
        for field, value in zip(self._fields, values, strict=True):
            field.value = value
        plotted = catalogue.plotted(panel, layout)
        plots = {} if plotted is None else self._plots.get(plotted, {})
        features = catalogue.features(self.ions_from.currentData())
        self.form.fill(panel, catalogue, features, self._pictures, plots)
        stale = catalogue.out_of_date(layout)
        parts.show_text(self.status.notice, f"Out of date: {listed(stale)}." if stale else "")
        self._is_filling = False

    def _draw(self) -> None:
        if self._home is None or not self.isVisible():
            return
        layout, catalogue, ratio = self.figure_layout, self.catalogue, self.devicePixelRatioF()
        room, plotted = (
            self.preview.size() * ratio,
            catalogue.plotted(layout["panels"][self._place], layout),
        )

        def list_all(_: Progress) -> dict[tuple[str, ...], str]:
            from napari_msi.core.export.things import plots_of

            if plotted is not None and plotted not in self._plots:
                self._plots[plotted] = {name: one.get_suptitle() for name, one in plots_of(plotted)}
            return catalogue.pictures()

        def offer(pictures: dict[tuple[str, ...], str]) -> None:
            self._pictures = pictures
            if self._home is not None:
                self._fill()

        def draw(progress: Progress) -> tuple[bytes, str] | InputError:
            from napari_msi.core.plotting.fonts import borrow_fonts

            try:
                borrow_fonts(figure := catalogue.composition(layout).figure(progress))
            except InputError as error:  # a figure in the making, which needs no notification
                return error
            (width, height), picture = figure.get_size_inches(), io.BytesIO()
            figure.savefig(
                picture, format="png", dpi=min(room.width() / width, room.height() / height)
            )
            return picture.getvalue(), f"The figure is {25.4 * width:.0f} × {25.4 * height:.0f} mm."

        def show(drawn: tuple[bytes, str] | InputError) -> str:
            if isinstance(drawn, InputError):
                self.preview.clear()
                return str(drawn)
            (picture := QPixmap()).loadFromData(drawn[0])
            picture.setDevicePixelRatio(ratio)
            self.preview.setPixmap(picture)
            return drawn[1]

        self.listing.run(list_all, offer)
        self.drawing.run(draw, show)
