"""What every kind of result must do. A new kind needs its line in `EXAMPLES`."""

import ast
import dataclasses
import html
import inspect
from importlib import import_module
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import planted_amounts
import planted_stains
import pytest
import tifffile
from core.export.test_results_file import assert_same
from napari.components import ViewerModel

from napari_msi import core as msi
from napari_msi.core.analysis import kinds
from napari_msi.core.base.progress import Progress
from napari_msi.core.export import codec, folder, outputs
from napari_msi.core.export.composition import Cell, Composition
from napari_msi.core.export.script import python_for
from napari_msi.core.export.things import maps_of, plots_of
from napari_msi.plugin import layers, scene
from napari_msi.plugin.widgets.steps import GROUPS

pytestmark = pytest.mark.filterwarnings("ignore:.*no ion was named")  # these are no molecules

EXAMPLES = {
    "Quality": lambda features: msi.check_quality(
        msi.open_study(features.provenance["study"]["design"])
    ),
    "Histology": planted_stains.by_hand,
    "Annotation": lambda features: msi.annotate(features),
    "Embedding": lambda features: msi.embed(features, msi.VAE(epochs=2, random_state=0)),
    "Regions": lambda features: msi.segment(msi.embed(features, msi.PCA()), smoothing=0),
    "Sources": lambda features: msi.unmix(features, msi.MetICA(2, 10, random_state=0)),
    "Trajectory": lambda features: msi.trace(features, msi.NLPCA(max_iter=5, random_state=0)),
    "DistanceProfile": lambda features: msi.distance_profile(features, features.pixels["x"] < 4),
    "Amounts": planted_amounts.by_brightness,
    "Comparison": lambda features: msi.compare_groups(features, "group", features.pixels["x"] > 4),
    "Biomarkers": lambda features: dataclasses.replace(
        msi.find_biomarkers(features.mean_spectra(), features.design, "group"), features=features
    ),
    "Classifier": lambda features: msi.classify(
        features, features.pixels["x"].map({1: "rim", 5: "core"}), features.pixels["section"]
    ),
}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    made = msi.simulate_study(tmp_path_factory.mktemp("small"), n_sections=1, shape=(8, 10))
    return msi.extract_features(msi.align(msi.open_study(made.design_path)))


@pytest.fixture(scope="module", params=kinds.KINDS)
def result(request, small):
    return EXAMPLES[request.param](small)


@pytest.fixture(scope="module")
def written(result, small, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    folder.write_run(out, small, {"mine": result}, [], Progress())
    return out


@pytest.mark.slow
def test_it_has_all_the_parts_and_a_step(result):
    wanted = {*kinds.Presenter.__annotations__, *dir(kinds.Presenter)}
    assert {name for name in wanted if name[0] != "_"} <= set(vars(kinds.presenter_of(result)))
    steps = [name for group in GROUPS.values() for name in group]
    modules = (import_module(f"napari_msi.plugin.widgets.steps.{name.lower()}") for name in steps)
    panels = (getattr(module, f"{name}Panel") for name, module in zip(steps, modules, strict=True))
    assert kinds.kind_of(result) in [getattr(panel, "kind", "") for panel in panels]
    assert getattr(msi, kinds.kind_of(result)) is type(result) and result.summary()


@pytest.mark.slow
def test_it_becomes_layers_and_images(result, small, tmp_path):
    viewer, maps = ViewerModel(), kinds.presenter_of(result).maps(result)
    for data in layers.layers_of(small, result):
        scene.add(viewer, data)
    assert scene.result_of(viewer.layers[-1]) is result
    assert viewer.layers[-1].data.shape[:2] == viewer.layers[0].data.shape
    msi.export_image(tmp_path / "a.svg", result)
    msi.export_image(tmp_path / "a.ome.tif", result)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        assert len(file.series) == 8 and file.asarray().size >= 80 * len(maps)


@pytest.mark.slow
def test_it_becomes_panels_of_a_figure(result, tmp_path):
    plot, shown = next(plots_of(result))[0], maps_of(result)[0]
    cells = [Cell([one], {}) for one in (result, (result, shown.title), (result, plot))]
    msi.export_image(tmp_path / "a.svg", Composition(cells, 3, 400, True).figure())
    has_bar = f">{shown.unit}<" in (tmp_path / "a.svg").read_text("utf-8")
    assert has_bar or not isinstance(shown.colours, str)


@pytest.mark.slow
def test_every_file_in_the_folder_is_one_that_overwriting_knows(result, written):
    names = {path.name for path in written.iterdir()}
    assert names & set(kinds.presenter_of(result).FILES.split())
    assert names <= outputs.output_names()


@pytest.mark.slow
def test_it_is_in_the_report_with_its_methods(result, written):
    page, presenter = (written / "report.html").read_text("utf-8"), kinds.presenter_of(result)
    captions = [one.caption for one in presenter.outputs(result) if one.caption]
    cited = [
        text for key, text in presenter.CITATIONS.items() if key in presenter.sentences(result)
    ]
    assert captions and len(presenter.sentences(result)) > 20
    assert all(text in html.unescape(page) for text in (*captions, *cited, result.summary()))
    assert presenter.sentences(result) in html.unescape(page)


@pytest.mark.slow
def test_it_is_stored_whole_and_scanpy_sees_its_columns(result, written):
    assert_same(result, msi.load(written / "analysis.h5ad")[1]["mine"])
    data = anndata.read_h5ad(written / "analysis.h5ad")
    columns = kinds.presenter_of(result).columns(result)
    assert columns.per_pixel or columns.per_ion or columns.table is not None
    assert sum("mine" in key for key in (*data.obs, *data.obsm)) == len(columns.per_pixel)
    assert all(any(name.startswith(key) for name in data.var) for key in columns.per_ion)


@pytest.mark.slow
def test_its_script_remakes_it(result, tmp_path):
    exec(python_for(result), names := {})
    for name, one in (("a.csv", result), ("b.csv", names["result"])):
        msi.export_table(tmp_path / name, one)
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name) for name in ("a.csv", "b.csv")))


@pytest.mark.slow
def test_two_of_a_kind_keep_their_own_columns_and_files(features, tmp_path):
    embedding = msi.embed(features, msi.PCA())
    results = {"coarse": msi.segment(embedding, 2), "fine": msi.segment(embedding, 4)}
    folder.write_run(tmp_path, features, results, [], Progress())
    pixels = pd.read_csv(tmp_path / "pixels.csv")
    np.testing.assert_array_equal(pixels["cluster"], results["coarse"].labels)
    np.testing.assert_array_equal(pixels["fine_cluster"], results["fine"].labels)
    counts = [
        pd.read_csv(tmp_path / f"{name}markers.csv")["cluster"].max() for name in ("", "fine_")
    ]
    assert counts == [2, 4]


def test_export_and_the_layers_name_no_result_class():
    paths = [*Path(codec.__file__).parent.glob("*.py"), *map(Path, [inspect.getfile(layers)])]
    for path in paths:
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        words = {getattr(n, key, None) for n in nodes for key in ("id", "attr", "name", "value")}
        assert not words & set(kinds.KINDS), path.name


def test_no_module_uses_another_classs_private_attribute():
    for path in Path(msi.__file__).parents[1].rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        used = {n.attr for n in nodes if isinstance(n, ast.Attribute) and n.attr[0] == "_"}
        own = {getattr(n, key, None) for n in nodes for key in ("id", "name")}
        own |= {
            n.attr
            for n in nodes
            if getattr(getattr(n, "value", None), "id", "") == "self"
            and isinstance(n, ast.Attribute)
        }
        own |= {"_exit", "_replace"}  # of os and of named tuples, and public despite their names
        assert {name for name in used - own if not name.startswith("__")} == set(), path
