import gc
from pathlib import Path

import pytest
from hypothesis import settings

from napari_msi import core as msi

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_MSI_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """napari collects garbage whenever a layer goes, which is slow if it visits every library."""
    gc.set_threshold(50_000)
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "tissue.imzML"
    return msi.simulate_section(path, shape=(30, 40), n_regions=5, n_ions=60)


@pytest.fixture(scope="session")
def features(simulated):
    return msi.extract_features(simulated.section)


@pytest.fixture(scope="session")
def simulated_study(tmp_path_factory):
    return msi.simulate_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def study(simulated_study):
    return msi.align(msi.open_study(simulated_study.design_path))
