import gui
import numpy as np
import planted_amounts as planted
import pytest
from qtpy.QtCore import QPointF
from qtpy.QtWidgets import QApplication

from napari_msi import core as msi

pytestmark = pytest.mark.filterwarnings("ignore::napari_msi.core.InputWarning")


def test_from_found_spots_to_amounts_and_back_from_a_file(viewer, tmp_path):
    made = planted.slide(blank=False)
    msi.export_imzml(tmp_path / "a.imzML", made.features)
    gui.drop(viewer, tmp_path / "a.imzML")
    gui.settle(viewer)
    panel = gui.panel(viewer, "Amounts")
    panel.mz.value = planted.DRUG
    gui.run(panel, panel.list_button)
    assert panel.typed.frame["spot"].tolist() == list(made.amounts)
    gui.run(panel)
    assert "have no amount" in panel.status.message.text()
    QApplication.clipboard().setText(
        "\n".join(f"{n}\t{a}" for n, a in reversed(made.amounts.items()))
    )
    panel.typed.paste()
    gui.run(panel)
    assert panel.result.slope == pytest.approx(planted.quantified(made).slope, rel=0.05)
    (layer,) = (one for one in viewer.layers if "pg/mm²" in one.name)
    np.testing.assert_allclose(layer.data, panel.result.image(per="mm2"), rtol=1e-5)

    point = panel.plot.dots.data[panel.plot.dots.data["x"].argmax()]
    place = panel.plot.getViewBox().mapViewToScene(QPointF(point["x"], point["y"]))
    gui.click(panel.plot.viewport(), panel.plot.mapFromScene(place))
    gui.idle(panel)
    name = panel.leave_button.text().split()[-1]
    assert name.endswith("6") and viewer.layers[-1].name == f"Spot {name}"
    assert (viewer.layers[-1].data.ravel() > 0)[made.spots == name].mean() > 0.9
    gui.run(panel, panel.leave_button)
    found = panel.result
    assert found.standards.set_index("name")["note"][name] == "left out by the user"

    viewer.layers.save(str(tmp_path / "a.h5ad"), plugin="napari-msi")
    viewer.layers.clear()
    gui.drop(viewer, tmp_path / "a.h5ad")
    gui.settle(viewer)
    assert panel.result is not found and panel.result.table.equals(found.table)
    gui.run(panel)
    assert panel.result.slope == pytest.approx(found.slope)
