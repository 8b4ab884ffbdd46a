import numpy as np
import pytest
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.base.progress import SILENT
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.plugin import layers, places, scene, workspace, writers
from napari_msi.plugin.mosaic import Mosaic


@pytest.fixture(scope="module")
def study(simulated_study):
    opened = msi.align(msi.open_study(simulated_study.design_path))
    return opened, msi.extract_features(opened)


@pytest.fixture(scope="module", params=["pixels", "one section", "two sections"])
def regions(request, study):
    features = study[1]
    names, pixels = list(layout_of(features).grids), features.pixels
    kept = {"pixels": names, "one section": names[-1:], "two sections": names[1::2][:2]}
    is_kept = pixels["section"].isin(kept[request.param]) & (pixels["x"] > 4) & (pixels["y"] > 3)
    part = features.subset(is_kept, features.mz[::2])
    return msi.segment(msi.embed(part, msi.PCA()), 3)


def shown(found):
    viewer = ViewerModel()
    for data in found:
        scene.add(viewer, data)
    return viewer


def assert_in_place(viewer, regions):
    """Each pixel's label and colour lie where the data's own layer has that pixel."""
    whole = places.mosaic_of(viewer, scene.source_of(viewer.layers[0]))
    assert len(whole.grids) > 2
    part = Mosaic(whole.grids | layout_of(regions.features).grids, whole.pose)
    world = np.vstack([part.centres(name) for name in layout_of(regions.features).grids])

    def values(kind):
        layer = next(one for one in viewer.layers if scene.holds(one, kind))
        cells = np.rint([layer.world_to_data(point) for point in world]).astype(int)
        return layer.data, layer.data[tuple(cells.T)]

    image, labels = values("Regions")
    np.testing.assert_array_equal(labels, regions.labels)
    assert np.count_nonzero(image) == len(labels)
    assert values("Embedding")[1][:, 3].all()


def test_a_subsets_results_lie_on_their_pixels(study, regions):
    for source in study:
        assert_in_place(shown(layers.layers_of(source, regions.embedding, regions)), regions)


def test_they_do_so_from_a_results_file(study, regions, tmp_path):
    msi.save(tmp_path / "a.h5ad", study[1], {"embedding": regions.embedding, "regions": regions})
    assert_in_place(shown(workspace.opened(tmp_path / "a.h5ad", SILENT)), regions)


def test_they_do_so_from_a_saved_workspace(study, regions, tmp_path):
    viewer = shown(layers.layers_of(study[0], regions.embedding, regions))
    writers.saving(tmp_path / "a.h5ad", [one.as_layer_data_tuple() for one in viewer.layers])(
        SILENT
    )
    assert_in_place(shown(workspace.opened(tmp_path / "a.h5ad", SILENT)), regions)


def test_a_section_is_cut_from_a_mosaic_of_other_pixel_sizes():
    corners = np.array([[1, 1, 1], [4, 3, 1]])
    mosaic = Mosaic({"a": Grid.around(corners, (10, 10)), "b": Grid.around(corners, (23, 17))})
    image = np.arange(12.0).reshape(3, 4)
    np.testing.assert_array_equal(mosaic.section_image(mosaic.compose(lambda _: image), "b"), image)
