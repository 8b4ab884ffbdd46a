import gui
import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_msi.core.simulate.molecules import simulate_molecules


def test_names_are_listed_searched_typed_and_shown_elsewhere(viewer, tmp_path):
    made = simulate_molecules(tmp_path / "a.imzML", n_listed=60, n_unlisted=20, shape=(15, 20))
    gui.drop(viewer, made.section.path)
    spectrum = gui.panel(viewer, "Spectrum")
    gui.wait_until(lambda: len(spectrum.plot.peaks))
    gui.run(spectrum)
    assert "name" not in spectrum.similar.frame
    panel = gui.panel(viewer, "Ions")
    gui.run(panel)
    assert (spectrum.similar.frame["name"] != "").any()
    ion = panel.result.table.nlargest(1, "score").iloc[0]
    panel.search.setText(f"{ion['formula'].lower()} {ion['adduct']}")
    assert panel.molecules.frame["name"].tolist() == [ion["name"]]
    gui.click_cell(panel.molecules, 0, 0)
    assert ion["name"] in viewer.layers[-1].name
    np.testing.assert_array_equal(viewer.layers[-1].data, panel.features.image(ion["mz"]))
    seen, expected = (item.yData[1::2] for item in panel.pattern.listDataItems())
    assert abs(np.sort(seen)[-2] + np.sort(expected)[1]) < 0.05
    assert panel.images.cells[1][0].text().startswith(f"{ion['mz'] + 1:.0f}"[:2])

    spectrum = gui.panel(viewer, "Spectrum")
    assert ion["name"] in spectrum.plot.tip(ion["mz"], 0, None)
    for typed in (ion["name"], ion["formula"]):
        spectrum.mz.setText(f"{typed} {ion['adduct']}")
        QTest.keyClick(spectrum.mz, Qt.Key.Key_Return)
        gui.idle(spectrum)
        assert spectrum.mz.value == round(ion["mz"], 4) and ion["name"] in viewer.layers[-1].name
    spectrum.mz.setText("unobtainium")
    gui.run(spectrum)
    assert "no known name" in spectrum.status.message.text()


def test_sets_are_tested_and_similar_ions_fill_the_gallery(viewer, tmp_path):
    made = simulate_molecules(tmp_path / "a.imzML", n_listed=60, n_unlisted=20, shape=(15, 20))
    gui.drop(viewer, made.section.path)
    gui.run(ions := gui.panel(viewer, "Ions"))
    ions.details.setCurrentIndex(1)
    gui.click(ions.sets.run_button)
    assert "Find regions or sources" in ions.sets.status.message.text()

    sources = gui.panel(viewer, "Sources")
    sources.n_sources.value, sources.n_runs.value = 3, 5
    gui.run(sources)
    sources.details.setCurrentIndex(1)
    gui.idle(sources)
    gui.click_cell(sources.table, 1, 0)
    gui.idle(sources)
    expected = sources.features.similar_ions(sources.result.images()[1])
    assert sources.similar.frame["mz"].tolist() == expected["mz"].tolist()
    gallery = gui.workbench(viewer).dock.gallery
    gui.wait_until(lambda: gallery.choice.currentText() == "Ions like the source")

    gui.panel(viewer, "Ions")
    gui.run(ions, ions.sets.run_button)
    assert ions.sets.table.frame.equals(ions.result.by_set(sources.result))
    assert len(ions.sets.plot.getPlotItem().items[0].data) == len(ions.sets.table.frame) > 3

    image = np.nan_to_num(ions.features.image(best := expected["mz"][0]))
    viewer.add_labels((image > np.quantile(image, 0.8)).astype(int), scale=viewer.layers[0].scale)
    gui.run(areas := gui.panel(viewer, "Areas"))
    areas.tables.setCurrentIndex(1)
    gui.idle(areas)
    assert best in areas.similar.frame["mz"][:5].tolist()
    gui.wait_until(lambda: gallery.choice.currentText() == "Ions like the area")
