import time

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_msi.plugin.turns import HeldPaint, Turns


class Painted(QWidget):
    n_paints = 0

    def paintEvent(self, _):
        self.n_paints += 1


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
        Turns(owner, steps(name)).step()
    time.sleep(0.1)  # both fall due
    qtbot.waitUntil(lambda: order.count("a") == order.count("b") == 3)
    assert max(map(len, "".join(order).split("."))) == 1


def test_a_held_paint_comes_when_the_hold_ends(qtbot):
    qtbot.addWidget(window := Painted())
    window.show()
    qtbot.waitUntil(lambda: window.n_paints > 0)
    qtbot.wait(100)
    before, holding = window.n_paints, [True]
    HeldPaint(window, lambda: bool(holding))
    window.update()
    qtbot.wait(50)
    assert window.n_paints == before
    holding.clear()
    qtbot.waitUntil(lambda: window.n_paints > before)
