"""Slides with something else on them, and sections that are bent or torn."""

import json
import re

import numpy as np
import planted_stains as stains
import pytest

from napari_msi import core as msi
from napari_msi.core.analysis.histology import present
from napari_msi.core.methods.registration.marks import find_marks
from napari_msi.core.methods.registration.pictures import Pyramid


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    features, labels = stains.section(tmp_path_factory.mktemp("marred") / "a.imzML", 1)
    return features, labels, *stains.stain(labels, 1, zoom=6)


@pytest.fixture(scope="module")
def bladder(shared):
    return msi.extract_features(msi.open_table(shared / "tissue/mouse_bladder_79.npz"))


def errors(placed, truth):
    return np.linalg.norm(placed.to_section(truth["on_stain"]) - truth["on_section"], axis=1)


@pytest.mark.parametrize("kind", ["pen ring", "pen dots", "bubbles", "coverslip"])
def test_marks_on_the_glass_are_erased_and_the_tissue_stays(case, kind):
    assert find_marks(Pyramid(case[2], np.eye(3))) is None
    image, matrix = stains.marked(case[2], kind, 1)
    slide = Pyramid(image, np.eye(3))
    erased = find_marks(slide).erased_from(slide).image
    on_glass = stains.warped(case[1][..., None], matrix @ case[3], image.shape[:2], 0)[..., 0] == 0
    before, after = ((one[on_glass].mean(axis=1) < 150).sum() for one in (image, erased))
    assert after < 0.35 * before
    assert (erased != image)[~on_glass].mean() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pen ring", "label", "fluorescence"])
def test_a_marred_stain_is_placed(case, kind):
    features, labels, image, matrix = case
    is_dim = kind == "fluorescence"
    image, to = (
        (stains.fluorescent(image, 0), np.eye(3)) if is_dim else stains.marked(image, kind, 0)
    )
    assert stains.worst_error(msi.register(features, image), to @ matrix, labels > 0) < 0.5


@pytest.mark.slow
def test_a_pen_ring_does_not_move_the_real_stain(shared, bladder):
    folder = shared / "situations/pen_ring"
    placed = msi.register(bladder, folder / "scan.png")
    assert errors(placed, json.loads((folder / "truth.json").read_text())).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scan1.png", "scan2.png"])
def test_a_bend_or_a_tear_is_shown_where_it_lies(shared, bladder, name):
    folder = shared / "situations/torn_section"
    truth = json.loads((folder / "truth.json").read_text())[name]
    with pytest.warns(msi.InputWarning) as caught:
        placed = msi.register(bladder, folder / name)
    assert any("bent or torn: the fit is poor" in str(one.message) for one in caught)
    (shown,) = present.masks(placed)
    rows, columns = np.rint(truth["on_section"]).astype(int).clip(0, [133, 259]).T
    is_shown, off = shown.values.reshape(134, 260)[rows, columns] > 0, errors(placed, truth)
    assert is_shown[off > 8].mean() > 0.7 and is_shown[off < 2].mean() < 0.1


@pytest.mark.slow
def test_a_simulated_bend_is_saved_and_landmarks_mend_it(case, tmp_path):
    features, labels, image, matrix = case
    torn, source = stains.deformed(image, "bent", 0, size=0.14)
    with pytest.warns(msi.InputWarning) as caught:
        placed = msi.register(features, torn)
    said = "\n".join(str(one.message) for one in caught)
    assert re.search(r"bent or torn.*\(row \d+, column \d+\).*landmarks", said)
    msi.save(tmp_path / "a.h5ad", features, {"stain": placed})
    loaded = msi.load(tmp_path / "a.h5ad")[1]["stain"]
    assert "bent or torn" in loaded.summary() and "red lines" in loaded.figure().get_suptitle()
    np.testing.assert_array_equal(present.masks(loaded)[0].values, present.masks(placed)[0].values)
    on_stain = np.indices((15, 15)).reshape(2, -1).T / 14 * image.shape[:2]
    on_section = stains.moved(np.linalg.inv(matrix), source(on_stain))
    is_inside = (np.abs(on_section / labels.shape - 0.5) < 0.5).all(axis=1)
    mended = msi.register(features, torn, (on_section[is_inside], on_stain[is_inside]), warp=True)
    assert not present.masks(mended) and mended.landmarks["error_left_out"].median() < 0.5
