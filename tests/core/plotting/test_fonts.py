import io
import warnings

import matplotlib
import numpy as np
import pytest

from napari_msi import core as msi
from napari_msi.core.plotting import drawing

PLACES = {
    "picture": lambda name: drawing.picture_figure([drawing.Picture(name, np.eye(3), None)], ""),
    "title": lambda name: drawing.new_figure(name),
    "legend": lambda name: with_axes(lambda axes: axes.legend(axes.plot([1]), [name])),
    "tick": lambda name: with_axes(lambda axes: axes.set_xticks([0, 1], ["a", name])),
    "category": lambda name: with_axes(lambda axes: axes.bar(["a", name], [1, 2])),
}


def with_axes(fill):
    figure = drawing.new_figure("", 3, 2)
    fill(figure.subplots())
    return figure


def pixels(figure):
    figure.savefig(buffer := io.BytesIO(), format="raw")
    return buffer.getvalue()


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("figure_of", PLACES.values(), ids=list(PLACES))
def test_two_chinese_names_look_different(figure_of):
    settings = list(matplotlib.rcParams["font.family"])
    assert pixels(figure_of("肝脏 1")) != pixels(figure_of("肾脑 1"))
    assert matplotlib.rcParams["font.family"] == settings


def test_a_character_that_no_font_has_is_named_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        pixels(drawing.new_figure("section \U00030edd"))
    (doubt,) = (str(one.message) for one in caught if one.category is msi.InputWarning)
    assert doubt.startswith("No installed font has \U00030edd")
