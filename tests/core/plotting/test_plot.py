import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from napari_msi import core as msi
from napari_msi.core.analysis.regions.result import colours_of
from napari_msi.core.export.composition import Cell, Composition
from napari_msi.core.plotting.colours import colour_range
from napari_msi.core.plotting.fonts import texts_in


@pytest.fixture(scope="module")
def regions(features):
    return msi.segment(features, 4).rename({2: "_a $\\b$ <i>"})


def plot(*things, **options):
    return msi.plot(*things, ax=Figure(layout="constrained").add_subplot(), **options)


def on_paper(axes, shape):
    """The colour that was drawn at the centre of each of the section's pixels."""
    (canvas := FigureCanvasAgg(axes.figure)).draw()
    paper = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
    x, y = axes.transData.transform(np.indices(shape).reshape(2, -1).T[:, ::-1]).astype(int).T
    return paper[y, x].reshape(*shape, 3)


def words_in(axes):
    axes.figure.draw_without_rendering()
    return [one.get_text().strip() for one in texts_in(axes.figure)]


def test_each_pixel_has_the_colour_that_the_keys_explain(features, regions):
    ion = features.image(mz := features.mz[5])
    axes = plot(features, mz, regions, letter="a")
    wanted = colormaps["viridis"](ion / colour_range(ion)[1], bytes=True)[..., :3]
    wanted[np.isnan(ion)] = 255
    np.testing.assert_allclose(on_paper(axes, ion.shape).astype(int), wanted, atol=3)
    assert {"a", f"m/z {mz:.4f}", "intensity, TIC-normalised", "500 µm", "2 _a $\\b$ <i>"} <= {
        *words_in(axes)
    }
    filled = on_paper(plot(regions), ion.shape)
    np.testing.assert_array_equal(
        filled[regions.image() > 0], colours_of(regions)[regions.labels, :3]
    )


def test_a_turned_stain_lies_as_it_was_placed(features):
    blocks = np.random.default_rng(0).integers(0, 255, (8, 6, 3), np.uint8)
    stain, corners = blocks.repeat(50, 0).repeat(50, 1), np.array([[0, 0], [0, 39], [29, 0]])
    placed = msi.register(
        features, stain, (corners, 10 * corners[:, ::-1] * [1, -1] + [4.5, 294.5])
    )
    drawn = on_paper(plot(placed), (30, 40))[2::5, 2::5]
    np.testing.assert_allclose(drawn.astype(int), np.rot90(blocks), atol=2)


def test_box_plots_have_the_quartiles_of_the_pixels(features, regions):
    axes, ion = plot(features, features.mz[5], by=regions), features.intensities[:, 5]
    for box, number in zip(axes.patches, regions.names, strict=True):
        ends = box.get_path().vertices[:4, 1]
        wanted = np.quantile(ion[regions.labels == number], [0.25, 0.75])
        np.testing.assert_allclose([ends.min(), ends.max()], wanted, 1e-5)


def test_a_study_has_one_scale_and_boxes_by_sample(study):
    features = msi.extract_features(study)
    mz, names = features.mz[3], list(study.sections)
    whole, one = plot(features, mz), plot(features, mz, section=names[1])
    assert set(names) <= set(words_in(whole)) and f"m/z {mz:.4f}, {names[1]}" in words_in(one)
    assert whole.child_axes[0].get_xlim() == one.child_axes[0].get_xlim()
    corrected = msi.correct_batches(features)
    boxes = [plot(own, mz, by=["subject", "day"]).patches for own in (features, corrected)]
    assert len(boxes[0]) == len(names)
    np.testing.assert_allclose(*([box.get_path().vertices for box in own] for own in boxes), 1e-4)


def test_panels_share_a_scale_and_files_have_their_size_and_text(features, regions, tmp_path):
    cells = [Cell([features, mz], {}, True) for mz in features.mz[:2].tolist()]
    cells += [Cell([(regions, "marker_heat_map")], {}), Cell([features.image(features.mz[2])], {})]
    figure = Composition(cells, 2, 127, True).figure()
    assert [len(axes.child_axes) for axes in figure.axes] == [0, 1, 0, 1]
    highest = max(colour_range(features.intensities[:, at])[1] for at in (0, 1))
    assert figure.axes[1].child_axes[0].get_xlim()[1] == pytest.approx(highest)
    for suffix in ("pdf", "svg", "png", "tif"):
        msi.export_image(tmp_path / f"a.{suffix}", figure, dpi=100)
    assert Image.open(tmp_path / "a.png").width == Image.open(tmp_path / "a.tif").width == 500
    assert b"/FontFile2" in (tmp_path / "a.pdf").read_bytes()
    svg = (tmp_path / "a.svg").read_text("utf-8")
    assert "(a, b)<" in svg and ">share of highest<" in svg and "$\\b$ &lt;i&gt;<" in svg


def test_what_cannot_be_drawn_is_refused(features, regions, tmp_path):
    other = msi.simulate_section(tmp_path / "tissue.imzML", shape=(9, 9)).section
    for things, options, words in [
        ((), {}, "nothing to draw"),
        ((798.5,), {}, "Give features"),
        ((features, 5.0), {}, "no feature at"),
        ((other, regions), {}, "other pixels"),
        ((regions, np.ones((3, 3))), {}, "shape"),
        (("regions",), {}, "A str cannot be drawn"),
        (((regions, "tree"),), {}, "'region_tree'"),
        (((regions, "region_tree"), regions), {}, "axes of its own"),
        ((regions,), {"by": regions}, "one ion"),
        ((regions,), {"limits": (2, 1)}, "a low and a higher"),
        ((regions,), {"section": "b"}, "Name one of"),
    ]:
        with pytest.raises(msi.InputError, match=words):
            plot(*things, **options)
