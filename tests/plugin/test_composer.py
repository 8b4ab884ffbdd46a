import subprocess
import sys
from pathlib import Path

import gui
import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_msi import core as msi


def composer_of(viewer):
    gui.click((toolbar := gui.workbench(viewer).toolbar).figure_button)
    gui.idle(toolbar.composer)
    return toolbar.composer


def tick_only(composer, *words):
    gui.idle(composer)
    for item in map((maps := composer.form.maps).item, range(composer.form.maps.count())):
        is_wanted = any(item.text().endswith(one) for one in words)
        if is_wanted != (item.checkState() == Qt.CheckState.Checked):
            maps.scrollToItem(item)
            gui.click(maps.viewport(), QPoint(10, maps.visualItemRect(item).center().y()))


def export(composer, path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    gui.idle(composer)
    gui.click(composer.export_button)
    gui.idle(composer)
    return path


def assert_the_script_repeats(composer, folder, monkeypatch):
    shown = Image.open(export(composer, folder / "viewer.png", monkeypatch))
    gui.click(composer.python_button)
    gui.idle(composer)
    script = QApplication.clipboard().text()
    script += "import sys\nassert 'napari' not in sys.modules"
    monkeypatch.setenv("PYTHONPATH", str(Path(msi.__file__).parents[2]))
    subprocess.run(
        [sys.executable, "-c", script.replace("figure.pdf", "figure.png")], cwd=folder, check=True
    )
    np.testing.assert_array_equal(Image.open(folder / "figure.png"), shown)


@pytest.mark.slow
def test_by_mouse_from_the_bladder_to_a_figure_of_four_panels(
    viewer, shared, tmp_path, monkeypatch
):
    viewer.open(shared / "tissue" / "mouse_bladder_79.npz", plugin="napari-msi")
    gui.settle(viewer)
    gui.panel(viewer, "Spectrum").pixel_size.value = 10
    embedding, regions = gui.panel(viewer, "Embedding"), gui.panel(viewer, "Regions")
    embedding.method.value = "pca"
    gui.run(embedding)
    gui.run(regions)
    layer, ion = regions.layer, regions.features.image(798.541)
    number = max(regions.result.names, key=lambda n: ion[layer.data == n].mean())
    gui.choose(regions.region, f"region {number}")
    before = (layer.data == number).sum()
    gui.click(regions.paint_button)
    gui.stroke(viewer, layer, (95, 75), (100, 85))
    gui.click(regions.paint_button)
    gui.idle(regions)
    QTest.keyClicks(regions.name, "urothelium")
    QTest.keyClick(regions.name, Qt.Key.Key_Return)
    gui.run(regions, regions.despeckle_button)
    assert (layer.data == number).sum() > before
    gui.drop(viewer, shared / "tissue" / "mouse_bladder_79_optical.png")
    gui.run(gui.panel(viewer, "Histology"))

    composer = composer_of(viewer)
    tick_only(composer, "Stain", "regions")
    for mz in ("798.54", "741.53"):
        gui.click(composer.add_button)
        tick_only(composer)
        gui.choose(composer.form.ions[0], mz)
        gui.click(composer.form.shares_scale, QPoint(8, 8))
    gui.click(composer.add_button)
    gui.choose(composer.form.shows, "box plots by")
    pdf = export(composer, tmp_path / "bladder.pdf", monkeypatch).read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    svg = export(composer, tmp_path / "bladder.svg", monkeypatch).read_text("utf-8")
    for words in ("urothelium<", "m/z 798.5411<", "m/z 741.5306<", "(b, c)<", "500 µm<", ">d<"):
        assert words in svg
    assert_the_script_repeats(composer, tmp_path, monkeypatch)


def test_the_figure_follows_edits_and_is_saved(viewer, simulated, features, tmp_path, monkeypatch):
    msi.save(tmp_path / "a.h5ad", features, {"regions": msi.segment(features, 3)})
    gui.drop(viewer, tmp_path / "a.h5ad")
    gui.settle(viewer)
    layer, composer = viewer.layers[-1], composer_of(viewer)
    gui.click(composer.add_button)
    gui.choose(composer.form.shows, "a plot of 3 regions")
    gui.idle(composer)
    gui.choose(composer.form.plot, "related")
    composer.width_mm.value, composer.dpi.value = 127, 200
    gui.idle(composer)
    first = composer.preview.pixmap().toImage()
    layer.paint((5, 5), 4)
    gui.idle(composer)
    assert composer.preview.pixmap().toImage() != first
    assert ">4 regions<" in export(composer, tmp_path / "a.svg", monkeypatch).read_text("utf-8")
    before = Image.open(export(composer, tmp_path / "a.tif", monkeypatch))
    assert before.width == 1000 and before.info["dpi"] == (200, 200)
    assert_the_script_repeats(composer, tmp_path, monkeypatch)

    gui.save_and_reopen(viewer, tmp_path / "b.h5ad")
    composer = composer_of(viewer)
    after = Image.open(export(composer, tmp_path / "b.tif", monkeypatch))
    np.testing.assert_array_equal(after, before)
    viewer.layers.pop()
    gui.idle(composer)
    assert "Panel a shows a layer that was deleted" in composer.status.message.text()
    assert composer.preview.pixmap().isNull()
