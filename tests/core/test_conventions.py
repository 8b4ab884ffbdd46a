import graphlib
import subprocess
import sys

import grimp
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from napari_msi import core as msi


def modules_after(script):
    code = f"import sys\nfrom napari_msi import core as msi\n{script}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_importing_the_core_loads_nothing_heavy():
    assert not modules_after("") & {"numpy", "numba", "pandas", "sklearn", "torch", "napari"}


def test_the_command_loads_nothing_heavy_before_it_knows_its_task():
    assert not modules_after("import napari_msi.cli") & {"numba", "pandas", "sklearn", "qtpy"}


@pytest.mark.slow
def test_a_pca_script_loads_neither_napari_nor_qt_nor_torch(simulated):
    loaded = modules_after(
        f"features = msi.extract_features(msi.open_imzml({str(simulated.section.path)!r}))\n"
        "msi.segment(msi.embed(features, msi.PCA()), 3).markers()"
    )
    assert "sklearn" in loaded
    assert not loaded & {"napari", "qtpy", "PyQt6", "PySide6", "torch"}


@pytest.mark.slow
@parametrize_with_checks(
    [msi.PCA(2), msi.VAE(2, epochs=2, hidden=(8,)), msi.NLPCA(max_iter=1), msi.MonotoneCCA()]
)
def test_estimators_follow_scikit_learn(estimator, check):
    check(estimator)


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checkers, count too."""
    graph = grimp.build_graph("napari_msi", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 300
