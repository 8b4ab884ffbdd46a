import time

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_msi.plugin.stepping import Stepper


def test_the_window_gets_a_turn_between_the_steps_of_two_drawings(qtbot):
    qtbot.addWidget(owner := QWidget())
    order, ticks = [], QTimer(owner)
    ticks.timeout.connect(lambda: order.append("."))
    ticks.start(0)

    def steps(name):
        for _ in range(3):
            yield
            order.append(name)

    for name in "ab":
        Stepper(owner, steps(name)).step()
    time.sleep(0.1)  # both fall due
    qtbot.waitUntil(lambda: order.count("a") == order.count("b") == 3)
    assert max(map(len, "".join(order).split("."))) == 1
