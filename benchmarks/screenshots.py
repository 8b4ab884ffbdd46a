"""The manual's pictures of the viewer, taken while following its guides in a real window."""

import tempfile
from pathlib import Path

import napari
from napari._qt.dialogs.qt_notification import NapariQtNotification
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from benchmarks.common import ROOT
from docs.examples import DOCS, keep_picture, run_examples
from napari_msi.plugin import writers

import gui  # isort: skip

SAMPLE = ROOT / "sample_data"
TUMOUR = 8  # the region that the first guide names


def main():
    viewer = napari.Viewer(title="napari-msi")
    viewer.window.resize(1366, 768)

    def take(name):
        gui.settle(viewer)
        for notice in viewer.window._qt_window.findChildren(NapariQtNotification):
            notice.close()
        QTest.qWait(1000)
        shot = viewer.screenshot(canvas_only=False, flash=False)
        keep_picture(Image.fromarray(shot), f"viewer_{name}.png")

    def run(name):
        panel = gui.panel(viewer, name)
        gui.run(panel)
        print(f"{name}: {panel.status.message.text()}", flush=True)
        return panel

    def start_again():
        viewer.layers.clear()
        gui.settle(viewer)

    def open_from_guide(page, file, folder):
        """The guide's script simulates the file."""
        run_examples((DOCS / f"{page}.md").read_text("utf-8"), Path(folder, page))
        gui.drop(viewer, Path(folder, page, file))
        gui.settle(viewer)

    gui.drop(viewer, SAMPLE / "simulated_section.imzML")
    spectrum = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: len(spectrum.plot.peaks))
    run("Quality")
    gui.panel(viewer, "Spectrum")
    spectrum.mz.setText("888.626")
    QTest.keyClick(spectrum.mz, Qt.Key.Key_Return)
    take("spectrum")

    ions = run("Ions")
    ions.search.setText("PI 38:4")
    gui.click_cell(ions.molecules, 0, 0)
    take("ions")

    run("Embedding")
    take("embedding")
    regions = run("Regions")
    viewer.layers[-1].selected_label = TUMOUR
    QTest.keyClicks(regions.name, "tumour")
    QTest.keyClick(regions.name, Qt.Key.Key_Return)
    take("regions")

    gui.panel(viewer, "Histology").open_stain(SAMPLE / "simulated_section_stain.tif")
    gui.settle(viewer)
    histology = run("Histology")
    histology.opacity.setValue(100)
    take("stain")
    gui.run(histology, histology.compare_button)

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        saved, names = Path(folder, "brain.h5ad"), [layer.name for layer in viewer.layers]
        writers.write_results(str(saved), [one.as_layer_data_tuple() for one in viewer.layers])
        start_again()
        gui.drop(viewer, saved)
        gui.wait_until(lambda: [layer.name for layer in viewer.layers] == names)
        start_again()

        open_from_guide("amounts", "slide.imzML", folder)
        amounts = gui.panel(viewer, "Amounts")
        QTest.keyClicks(amounts.mz, "400.2")
        gui.run(amounts, amounts.list_button)
        QApplication.clipboard().setText("1\n3\n10\n30\n100\n300")
        amounts.typed.setCurrentCell(0, 1)
        amounts.typed.paste()
        run("Amounts")
        take("amounts")
        start_again()

        open_from_guide("gradients", "tumour.h5ad", folder)
        gui.choose(gui.panel(viewer, "Regions").menu, "Trace a gradient")
        take("gradient")
        start_again()

    viewer.open_sample("napari-msi", "simulated_study")
    run("Study")
    run("Groups")
    take("groups")
    biomarkers = gui.panel(viewer, "Biomarkers")
    biomarkers.fixed.tick("group")
    biomarkers.random.tick("subject")
    run("Biomarkers")
    take("biomarkers")

    start_again()
    viewer.open_sample("napari-msi", "simulated_analysis")
    take("demo")
    viewer.close()


if __name__ == "__main__":
    main()
