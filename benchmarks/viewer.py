"""How quickly the viewer answers, on a section of 100,000 pixels."""

import time

import napari
import numpy as np
from qtpy.QtCore import QPointF, QTimer
from qtpy.QtTest import QTest

from benchmarks.common import oval, simulated, table

import gui  # isort: skip

STEPS = ("Embedding", "Regions", "Areas", "Sources", "Trajectory")


def longest_stall(action):
    """The longest gap between the ticks of a fast timer, while the action runs and is drawn."""
    ticks, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    action()
    QTest.qWait(300)
    timer.stop()
    return np.diff(ticks).max(), ticks[-1] - ticks[0] - 0.3


def walk(viewer, path):
    def open_file():
        gui.drop(viewer, path)
        gui.wait_until(lambda: viewer.layers[-1].name.startswith("TIC"))
        panel = gui.panel(viewer, "Spectrum")
        gui.wait_until(lambda: not panel.loading.is_busy and len(panel.plot.peaks))

    stalls = {"Opening, to picked peaks": longest_stall(open_file)}
    for name in STEPS:
        panel = gui.panel(viewer, name)
        if name == "Areas":
            panel.labels.value = "1"
        stalls[name] = longest_stall(lambda panel=panel: gui.run(panel))
        assert "failed" not in panel.status.message.text()
    return stalls


def click_to_image(viewer):
    """Each time ends when the first frame with the new ion has reached the screen."""
    panel, times, frames = gui.panel(viewer, "Spectrum"), [], []
    plot = panel.plot
    viewer.window._qt_viewer.canvas.native.frameSwapped.connect(
        lambda: frames.append(
            (time.perf_counter(), viewer.layers[-1].name, viewer.layers[-1].visible)
        )
    )
    for mz in plot.peaks[20::40]:
        QTest.qWait(500)
        where = plot.mapFromScene(
            plot.getViewBox().mapViewToScene(QPointF(mz, plot._heights.mean()))
        )
        before, start = viewer.layers[-1].name, time.perf_counter()
        frames.clear()
        gui.click(plot.viewport(), where)
        QTest.qWait(1000)
        times.append(next(at for at, name, shown in frames if shown and name != before) - start)
    return times


def run():
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    walk(viewer, simulated("small")[0])  # loads the libraries
    viewer.layers.clear()
    stalls = walk(viewer, simulated("section_100000", shape=oval(100_000), n_ions=500)[0])
    del viewer.layers[1:]
    times = 1000 * np.array(click_to_image(viewer))
    viewer.close()
    rows = [
        (name, f"{seconds:.1f} s", f"{1000 * stall:.0f} ms")
        for name, (stall, seconds) in stalls.items()
    ]
    return (
        f"From a click on a peak to its drawn image: {np.median(times):.0f} ms in the median, and "
        f"{times.max():.0f} ms at most.\n\n"
    ) + table(["Step, with its defaults", "Time", "Longest stall"], rows)
