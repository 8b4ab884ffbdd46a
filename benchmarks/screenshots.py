"""The manual's pictures of the viewer, taken while following its tutorial in a real window."""

import tempfile
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from benchmarks.common import ROOT
from docs.examples import keep_picture
from napari_msi.plugin import writers

import gui  # isort: skip

SAMPLE = ROOT / "sample_data"
TUMOUR = 8  # the region that the tutorial names


def main():
    viewer = napari.Viewer(title="napari-msi")
    viewer.window.resize(1366, 768)

    def take(name):
        gui.settle(viewer)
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

    viewer.open_sample("napari-msi", "simulated_study")
    run("Study")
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
