"""How quickly a stroke of paint and its undo show, on the regions of a million pixels."""

import time

import napari
import numpy as np

from benchmarks.common import table
from benchmarks.viewer import wait
from napari_msi import core as msi
from napari_msi.plugin import layers, scene

import gui  # isort: skip

SIDE, N_REGIONS, N_IONS, N_STROKES = 1000, 8, 20, 9


def banded_regions():
    random, (y, x) = np.random.default_rng(0), np.divmod(np.arange(SIDE**2), SIDE)
    spectra = random.gamma(2, size=(N_REGIONS, N_IONS)).astype(np.float32)[x * N_REGIONS // SIDE]
    spectra *= random.gamma(20, size=spectra.shape).astype(np.float32)
    section = msi.from_table(spectra, np.linspace(500, 900, N_IONS), x, y)
    return msi.segment(msi.extract_features(section), N_REGIONS)


def run():
    regions, viewer = banded_regions(), napari.Viewer()
    viewer.window.resize(1366, 768)
    for data in layers.layers_of(regions.features, regions):
        scene.add(viewer, data)
    panel, layer = gui.panel(viewer, "Regions"), viewer.layers[-1]
    gui.settle(viewer)
    layer.brush_size, canvas = 30, viewer.window._qt_viewer.canvas.native

    def stroke(row):
        with layer.block_history():  # as a drag does
            for column in range(300, 700, 20):
                layer.paint((row, column), 1)

    def measured(action):
        """Until the result is edited, until the canvas is drawn, and until the tables are."""
        wait(200)
        start, before = time.perf_counter(), panel.result
        action()
        edited = time.perf_counter()
        canvas.repaint()
        drawn = time.perf_counter()
        assert panel.result is not before
        gui.idle(panel)
        return np.array([edited, drawn, time.perf_counter()]) - start

    rows = np.linspace(100, 900, N_STROKES)
    times = {"A stroke": [measured(lambda row=row: stroke(row)) for row in rows]}
    times["An undo"] = [measured(layer.undo) for _ in rows]
    viewer.close()
    medians = {name: np.median(own, axis=0) for name, own in times.items()}
    return table(
        ["Median of nine", "Counted", "On the screen", "In the tables"],
        [
            (n, f"{1000 * a:.0f} ms", f"{1000 * b:.0f} ms", f"{c:.1f} s")
            for n, (a, b, c) in medians.items()
        ],
    )
