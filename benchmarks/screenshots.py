"""The pictures in the docs, by following the tutorial in a real viewer."""

import napari
from qtpy.QtTest import QTest

from benchmarks.common import ROOT

import gui  # isort: skip

FOLDER = ROOT / "docs" / "images"


def main():
    viewer = napari.Viewer(title="napari-msi")
    viewer.window.resize(1366, 768)

    def take(name):
        QTest.qWait(1000)
        viewer.screenshot(FOLDER / f"{name}.png", canvas_only=False, flash=False)

    def run(name):
        panel = gui.panel(viewer, name)
        gui.run(panel)
        return panel

    viewer.open_sample("napari-msi", "simulated_section")
    spectrum = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: len(spectrum.plot.peaks))
    spectrum.plot.peak_chosen.emit(int(spectrum.plot._heights.argmax()))
    gui.idle(spectrum)
    take("spectrum")
    embedding = run("Embedding")
    take("embedding")

    regions = run("Regions")
    hidden = list(viewer.layers)[:2]
    for layer in hidden:
        layer.visible = False
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (2, 1)
    viewer.reset_view()
    take("regions")
    viewer.canvas.grid.enabled, hidden[0].visible = False, True
    viewer.reset_view()

    viewer.layers[-1].selected_label = int(
        regions.result.labels[0]
    )  # the first pixel is on the rim
    gui.click(regions.drop_button)
    gui.idle(embedding)
    run("Sources")
    take("sources")

    viewer.layers.clear()
    viewer.open_sample("napari-msi", "simulated_study")
    run("Study")
    biomarkers = gui.panel(viewer, "Biomarkers")
    biomarkers.fixed.tick("group")
    biomarkers.random.tick("subject")
    gui.run(biomarkers)
    take("biomarkers")
    viewer.close()


if __name__ == "__main__":
    main()
