from dataclasses import replace

import numpy as np
import planted
import planted_sources as truths
import pytest
from sklearn.decomposition import NMF, FastICA
from sklearn.preprocessing import StandardScaler

from napari_msi import core as msi
from napari_msi.core.data.features.features import Features
from napari_msi.core.data.pixels.grid import Grid
from napari_msi.core.data.pixels.layout import Pixels

SHAPE = (50, 60)


def quick(n_components, n_runs=40):
    return msi.MetICA(n_components, n_runs, n_bootstraps=4, n_starts=1, random_state=0)


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    rng = np.random.default_rng(0)
    truth = truths.maps("textures", rng, SHAPE)
    counts, spectra = truths.counts(truth, rng)
    path = planted.write_table(tmp_path_factory.mktemp("maps") / "maps.imzML", counts, SHAPE)
    features = msi.extract_features(msi.open_imzml(path), normalize=None)
    assert features.intensities.shape == counts.shape
    return features, truth, spectra


@pytest.fixture(scope="module")
def sources(mixture):
    return msi.unmix(mixture[0], msi.MetICA(6, random_state=0))


def laid_out(features, intensities, **shapes):
    """Other intensities, on full grids of planes × rows × columns."""
    grids = {
        name: Grid.around(np.argwhere(np.ones(shape))[:, ::-1] + 1, None)
        for name, shape in shapes.items()
    }
    provenance = features.provenance | {"files": {name: name for name in shapes}}
    return Features(intensities, Pixels(grids), features._recipe, provenance)


@pytest.mark.slow
def test_five_maps_are_found_and_the_sixth_is_called_noise(mixture, sources):
    _, truth, spectra = mixture
    table = sources.table
    assert " ".join(table) == "source stability stability_spread kurtosis coherence above_noise"
    assert table["source"].tolist() == [1, 2, 3, 4, 5, 6]
    assert table["above_noise"].tolist() == [True] * 5 + [False]
    assert table["coherence"][:5].min() > 0.7 and abs(table["coherence"][5]) < 0.2
    assert truths.recovery(truth, sources.weights[:, :5]).min() >= 0.95
    assert truths.recovery(spectra.T, sources.spectra[:5].T).min() >= 0.95
    np.testing.assert_array_equal(sources.images().reshape(6, -1).T, sources.weights)
    assert "5 of 6" in sources.summary()


def test_the_number_of_sources_follows_the_evidence(mixture):
    found = msi.unmix(mixture[0], quick(None))
    assert len(found.table) == 5 and truths.recovery(mixture[1], found.weights).min() >= 0.95


def test_top_ions_lead_each_planted_spectrum(mixture, sources):
    features, truth, spectra = mixture
    top = sources.top_ions(3)
    assert list(top) == ["source", "mz", "loading", "isotope_of"] and len(top) == 18
    for planted_map, spectrum in zip(truth.T, spectra, strict=True):
        source = (planted_map @ sources.weights).argmax() + 1
        assert features.mz[spectrum.argmax()] in top.query(f"source == {source}")["mz"].values


@pytest.mark.slow
def test_skewed_noise_is_non_gaussian_but_rarely_above_noise(mixture):
    rng, by_model, by_table = np.random.default_rng(0), 0, 0
    for kind in truths.NOISE_KINDS * 7:
        noise = truths.skewed_noise(kind, rng, (400, 80))
        found = msi.unmix(laid_out(mixture[0], noise, a=(1, 20, 20)), quick(3, 10))
        by_model += found.model.above_noise_.any()
        by_table += found.table["above_noise"].any()
    assert by_model >= 7 and by_table <= 2


def test_sections_and_planes_each_get_their_images(mixture):
    features = laid_out(mixture[0], mixture[0].intensities, a=(1, 10, 60), b=(2, 20, 60))
    model = quick(5)
    found = msi.unmix(features, model)
    assert not hasattr(model, "components_")
    assert found.images("a").shape == (5, 10, 60) and found.images("b").shape == (5, 2, 20, 60)
    assert found.table["above_noise"].all()
    with pytest.raises(msi.InputError, match="Name one of"):
        found.images()


def test_unmeasured_pixels_are_nan(simulated, features):
    images = msi.unmix(features, quick(3)).images()
    assert (np.isnan(images) == np.isnan(simulated.section.tic_image())).all()


def test_pixels_that_do_not_touch_have_no_coherence(mixture):
    features = laid_out(mixture[0], mixture[0].intensities[:200], a=(200, 1, 1))
    with pytest.warns(msi.InputWarning, match="touch"):
        table = msi.unmix(features, quick(2)).table
    assert table["coherence"].isna().all() and not table["above_noise"].any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", [FastICA(5, random_state=0), NMF(6, random_state=0)])
def test_other_models_give_maps_and_spectra(mixture, model):
    features, truth, spectra = mixture
    found = msi.unmix(features, model)
    assert truths.recovery(truth, found.weights).min() > 0.8
    assert truths.recovery(spectra.T, found.spectra.T).min() > 0.8
    assert found.table["stability"].isna().all() and found.table["above_noise"].sum() >= 5


@pytest.mark.parametrize("model", [msi.MetICA, "ica", StandardScaler()])
def test_what_cannot_unmix_is_refused(mixture, model):
    with pytest.raises(msi.InputError, match="MetICA"):
        msi.unmix(mixture[0], model)


@pytest.mark.parametrize(("n_pixels", "cause"), [(1, "too few"), (30, "same spectrum")])
def test_sections_with_nothing_to_unmix_are_refused(mixture, n_pixels, cause):
    blank = np.zeros((n_pixels, 80), np.float32)
    with pytest.raises(msi.InputError, match=cause):
        msi.unmix(laid_out(mixture[0], blank, a=(1, 1, n_pixels)))


def test_top_ions_follow_their_map_where_the_maps_correlate(tmp_path):
    made = msi.simulate_section(tmp_path / "a.imzML", shape=(40, 50), n_regions=7, margin=0)
    features = msi.extract_features(made.section)
    found = msi.unmix(features, msi.PCA(3))
    mixing = np.array([[1, 0.9, 0], [0, 0.4, 0], [0, 0, 1]]) / found.weights.std(axis=0)[:, None]
    found = replace(
        found, weights=found.weights @ mixing, spectra=np.linalg.solve(mixing, found.spectra)
    )
    r = np.corrcoef(found.weights.T, features.intensities.T)[:3, 3:]
    by_loading = np.argsort(-found.spectra)[:, :3]
    assert np.take_along_axis(r, by_loading, 1).min() < 0
    top = found.top_ions(3)
    assert r[top["source"] - 1, np.searchsorted(features.mz, top["mz"])].min() > 0.1


def test_maps_that_correlate_are_doubted(sources):
    weights = sources.weights.copy()
    weights[:, 3] -= weights[:, 1]
    assert "correlate" not in sources.summary()
    assert "Sources 2 and 4 correlate (r = -0.7" in replace(sources, weights=weights).summary()
