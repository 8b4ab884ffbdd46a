"""How quickly the viewer answers, on a section of 100,000 pixels."""

import time
from collections import defaultdict
from unittest import mock

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QPointF, Qt, QTimer
from qtpy.QtTest import QTest

from benchmarks.common import DATA, oval, simulated, table
from napari_msi import core as msi
from napari_msi.plugin.jobs import Job

import gui  # isort: skip

STEPS = ("Embedding", "Regions", "Areas", "Sources", "Trajectory")


def wait(milliseconds):
    """In a real event loop, since Qt's test helper sleeps between its turns."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def watched(action):
    """The action's time, its longest stall, and the longest that Cancel would have had to wait."""
    ticks, timer, checks = [time.perf_counter()], QTimer(), defaultdict(list)
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    report, run_job = Job._report, Job._run

    def reporting(job, *state):
        checks[job].append(time.perf_counter())
        report(job, *state)

    def running(job, work):
        checks[job].append(time.perf_counter())
        run_job(job, work)
        checks[job].append(time.perf_counter())

    with mock.patch.multiple(Job, _report=reporting, _run=running):
        timer.start(5)
        action()
        seconds = time.perf_counter() - ticks[0]
        wait(1000)  # for the colour bar
    timer.stop()
    gaps = [np.diff(one).max() for one in checks.values()]
    return seconds, np.diff(ticks).max(), max(gaps, default=0)


def plain_stall(viewer):
    """The peer: one more picture with a colour bar, added as any script would add it."""
    top = viewer.layers[-1]

    def add():
        viewer.add_image(top.data.copy(), scale=top.scale, units=top.units).colorbar.visible = True

    return np.median([watched(add)[1] for _ in range(3)])


def walk(viewer, path, design):
    def picked():
        panel = gui.panel(viewer, "Spectrum")
        gui.wait_until(lambda: not panel.loading.is_busy and len(panel.plot.peaks))

    def open_file():
        gui.drop(viewer, path)
        gui.wait_until(lambda: viewer.layers[-1].name.startswith("TIC"))
        picked()

    def step(name):
        panel = gui.panel(viewer, name)
        wait(300)
        measured[name] = watched(lambda: gui.run(panel))
        assert "failed" not in panel.status.message.text()

    measured = {"Opening, to picked peaks": watched(open_file)}
    clicks = click_to_image(viewer), own_time_of_a_step(viewer), gallery_time(viewer)
    gui.panel(viewer, "Areas").labels.value = "1"
    for name in STEPS:
        step(name)
    peer = plain_stall(viewer)
    viewer.layers.clear()
    gui.panel(viewer, "Study").design.value = design
    step("Study")
    picked()
    gui.panel(viewer, "Biomarkers").fixed.tick("group")
    gui.panel(viewer, "Biomarkers").random.tick("subject")
    step("Biomarkers")
    viewer.layers.clear()
    wait(500)
    return measured, clicks, peer


def click_to_image(viewer):
    """Each time ends when the first frame with the new ion has reached the screen."""
    panel, times, frames = gui.panel(viewer, "Spectrum"), [], []
    plot = panel.plot
    swapped = viewer.window._qt_viewer.canvas.native.frameSwapped
    watching = swapped.connect(
        lambda: frames.append(
            (time.perf_counter(), viewer.layers[-1].name, viewer.layers[-1].visible)
        )
    )
    for mz in plot.peaks[:: len(plot.peaks) // 12][:12]:
        wait(500)
        where = plot.mapFromScene(
            plot.getViewBox().mapViewToScene(QPointF(mz, plot._heights.mean()))
        )
        before, start = viewer.layers[-1].name, time.perf_counter()
        frames.clear()
        gui.click(plot.viewport(), where)
        while not (drawn := [at for at, name, shown in frames if shown and name != before]):
            assert time.perf_counter() - start < 60, "the click drew no image"
            wait(1000)
        times.append(drawn[0] - start)
    swapped.disconnect(watching)
    return 1000 * np.array(times)


def own_time_of_a_step(viewer):
    """From the arrow key until the layer holds the next ion, which napari then draws."""
    panel, times = gui.panel(viewer, "Spectrum"), []
    panel.plot.peak_chosen.emit(0)
    gui.idle(panel)
    ends = []
    watching = viewer.layers[-1].events.name.connect(lambda _: ends.append(time.perf_counter()))
    for _ in range(20):
        wait(300)
        ends.clear()
        start = time.perf_counter()
        QTest.keyClick(panel.plot, Qt.Key.Key_Right)
        wait(500)
        times.append(ends[0] - start)
    viewer.layers[-1].events.name.disconnect(watching)
    return 1000 * np.median(times)


def gallery_time(viewer):
    """From the click on its tab until the pictures of the first 50 ions are made."""
    shelf = gui.workbench(viewer).dock
    model, start = shelf.gallery.model, time.perf_counter()
    shelf.setCurrentWidget(shelf.gallery)
    while not len(model.mz):
        wait(5)
    for row in range(50):
        model.data(model.index(row), Qt.ItemDataRole.DecorationRole)
    shelf.gallery.repaint()
    seconds = time.perf_counter() - start
    shelf.setCurrentIndex(0)
    return seconds


def study(name, **options):
    design = DATA / name / "design.csv"
    return design if design.exists() else msi.simulate_study(design.parent, **options).design_path


def run():
    small = simulated("small")[0], study("small_study")
    large = (
        simulated("section_100000", shape=oval(100_000), n_ions=500)[0],
        study("study_100000", shape=oval(100_000 / 16), n_ions=500),
    )
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    walk(viewer, *small)  # loads the libraries
    measured, ((first, *later), own, gallery), peer = walk(viewer, *large)
    viewer.close()
    rows = [
        (
            name,
            f"{seconds:.1f} s",
            f"{1000 * stall:.0f} ms",
            f"{stall / peer:.2f}×",
            f"{cancel:.1f} s",
        )
        for name, (seconds, stall, cancel) in measured.items()
    ]
    return (
        f"From a click on a peak to its drawn image: {np.median(later):.0f} ms in the median, and "
        f"{max(later):.0f} ms at most. The first click, which also adds the layer, takes "
        f"{first:.0f} ms. Stepping to the next ion takes {own:.0f} ms before napari draws, and a "
        f"gallery of 50 ions appears in {gallery:.2f} s. "
        "In the same viewer, a plain `add_image` with a colour bar stalls for "
        f"{1000 * peer:.0f} ms.\n\n"
    ) + table(
        ["Step, with its defaults", "Time", "Longest stall", "Over plain", "Longest to stop"], rows
    )
