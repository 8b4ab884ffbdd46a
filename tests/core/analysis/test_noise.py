"""Embeddings, sources and trajectories show the signal, and say where there is none."""

import numpy as np
import pytest
import real_tissue as real
from scipy.stats import spearmanr

from napari_msi import core as msi
from napari_msi.core.analysis import noise
from napari_msi.core.analysis.embedding import present
from napari_msi.core.data.features.features import subset_of

SHAPE = (40, 50)
Y, X = np.indices(SHAPE).reshape(2, -1)
BANDS = X * 4 // SHAPE[1]


def measured(effects, seed=0, shared=0.3, x=X, y=Y):
    """Features from log fold changes, with noise that ions share and a detection limit."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(len(effects), 3)) @ (rng.random((3, effects.shape[1])) < 0.3)
    levels = rng.lognormal(3.5, 0.8, effects.shape[1])
    counts = rng.poisson(levels * np.exp(effects + shared * common))
    return table(counts * (counts > 7), x, y)


def table(intensities, x=X, y=Y):
    mz = np.linspace(300, 900, intensities.shape[1])
    return msi.extract_features(msi.from_table(intensities, mz=mz, x=x, y=y), normalize=None)


def classes(labels, contrast=0.4):
    return contrast * np.random.default_rng(1).normal(size=(labels.max() + 1, 60))[labels]


def quick_vae():
    return msi.VAE(epochs=60, random_state=0)


def quick_ica(count=None):
    return msi.MetICA(count, 20, n_bootstraps=2, n_starts=1, random_state=0)


def best_r(truth, maps):
    return np.abs(np.corrcoef(truth, maps.T)[0, 1:]).max()


@pytest.fixture(scope="module")
def banded():
    return measured(classes(BANDS, 0.15))


@pytest.mark.slow
def test_shared_noise_takes_the_textbooks_axes_but_not_ours(banded):
    plain, ours = (msi.embed(banded, quick_vae(), denoise=denoise) for denoise in (False, None))
    assert real.coherence(banded, msi.embed(banded, msi.PCA()).scores).min() < 0.2
    assert real.coherence(banded, plain.scores).min() < 0.3
    assert real.coherence(banded, ours.scores).min() > 0.6
    assert "neighbouring" in present.sentences(ours)
    assert "neighbouring" not in present.sentences(plain)


@pytest.mark.slow
def test_a_pixels_numbers_follow_from_its_own_spectrum(banded, tmp_path):
    results = {
        "embedding": msi.embed(banded, quick_vae()),
        "linear": msi.embed(banded, msi.PCA(), denoise=True),
        "sources": msi.unmix(banded, quick_ica()),
        "trajectory": msi.trace(
            banded, msi.NLPCA(max_iter=5, random_state=0), transform="none", smoothing=0
        ),
    }
    msi.save(tmp_path / "a.h5ad", banded, results)
    loaded, is_kept = msi.load(tmp_path / "a.h5ad")[1], np.arange(len(banded)) % 7 == 0
    rows = banded.intensities[is_kept]
    for name in ("embedding", "linear"):
        again = loaded[name].apply(subset_of(banded, is_kept)).scores
        np.testing.assert_allclose(again, results[name].scores[is_kept], atol=1e-3)
    for name, values in (("sources", "weights"), ("trajectory", "scores")):
        expected = getattr(results[name], values)[is_kept]
        np.testing.assert_allclose(loaded[name].model.transform(rows), expected, atol=1e-3)
    assert all(loaded[name].summary() == results[name].summary() for name in results)


@pytest.mark.slow
def test_source_spectra_and_curves_are_in_the_ions_own_units():
    slopes = np.random.default_rng(0).uniform(0, 1, 30) * np.geomspace(1, 300, 30)
    place = X / X.max()
    features = table(np.random.default_rng(1).poisson(np.outer(1 + place, 20 * slopes)))
    [spectrum] = msi.unmix(features, quick_ica()).spectra
    np.testing.assert_allclose(np.abs(spectrum), 20 * slopes * place.std(), rtol=0.05, atol=0.3)
    influence = msi.trace(features, transform="none").influence(0).abs()
    np.testing.assert_allclose(influence, slopes / np.linalg.norm(slopes), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("model", [quick_vae(), msi.PCA()])
def test_two_tissues_get_one_axis_and_no_painted_noise(model):
    found = msi.embed(measured(classes(BANDS // 2)), model, denoise=True)
    assert "only 1 dimension." in found.summary() and not found.scores[:, 1:].any()
    assert best_r(BANDS // 2, found.scores[:, :1]) > 0.9
    assert not np.ptp(found.rgb()[..., :3], axis=-1).any() and set(found.drivers()["axis"]) == {1}
    assert best_r(BANDS // 2, msi.segment(found, 2).labels[:, None]) > 0.95


@pytest.mark.slow
def test_noise_alone_is_called_so():
    features = measured(np.zeros((len(X), 60)), shared=0.6)
    embedding, sources = msi.embed(features, msi.VAE(epochs=2)), msi.unmix(features, quick_ica())
    assert len(np.unique(embedding.rgb().reshape(-1, 4), axis=0)) == 1
    assert not sources.table["above_noise"].any()
    for result in (embedding, sources, msi.trace(features, msi.NLPCA(max_iter=2, max_samples=300))):
        assert "share no pattern" in result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cells", "diagonal"])
def test_single_cells_and_a_line_one_pixel_wide_are_signal(kind):
    is_it = np.random.default_rng(2).random(len(X)) < 0.01 if kind == "cells" else X == Y
    features = measured(classes(BANDS) + 1.4 * np.outer(is_it, np.arange(60) % 10 == 0))
    assert real.among_their_own(msi.embed(features, quick_vae()).scores, is_it) > 0.8
    sources = msi.unmix(features, quick_ica())
    assert best_r(is_it, sources.weights[:, sources.table["above_noise"]]) > 0.75
    assert len(sources.table) == 4 and "scattered cells" in sources.summary()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [[5, 333, 777, 1200, 1500], [510, 511, 560, 561]])
def test_a_few_extreme_pixels_get_no_axis_and_no_source(rows):
    intensities = measured(classes(BANDS)).intensities
    intensities[rows, ::4] *= 100
    features, is_hot = table(intensities), np.isin(np.arange(len(X)), rows)
    assert best_r(is_hot, msi.unmix(features, quick_ica(3), denoise=False).weights) > 0.6
    sources = msi.unmix(features, quick_ica())
    assert len(sources.table) == 3 and best_r(is_hot, sources.weights) < 0.3
    assert best_r(is_hot, msi.embed(features, msi.PCA(), denoise=True).scores) < 0.3


def test_anatomy_ranks_before_speckle(banded):
    sources = msi.unmix(banded, quick_ica(6).set_params(n_clusters=6))
    assert sources.table["above_noise"].tolist() == [True] * 3 + [False] * 3
    np.testing.assert_array_equal(sources.model.components_, sources.spectra)


def test_pixels_that_do_not_touch_are_paired_with_the_nearest():
    is_kept = (X + Y) % 2 == 0
    features = measured(classes(BANDS)[is_kept], x=X[is_kept], y=Y[is_kept])
    assert msi.unmix(features, quick_ica()).table["above_noise"].tolist() == [True] * 3


def test_a_large_section_is_sampled_in_tiles(banded, monkeypatch):
    whole = msi.embed(banded, msi.PCA(), denoise=True).scores
    monkeypatch.setattr(noise, "_SAMPLE_PIXELS", 1000)
    sampled = msi.embed(banded, msi.PCA(), denoise=True).scores
    assert 0.9 < best_r(whole[:, 0], sampled) < 0.9999


def test_too_few_pixels_get_the_plain_method_and_say_so():
    features = measured(classes(BANDS)[:30], x=X[:30], y=Y[:30])
    found = msi.embed(features, msi.PCA(), denoise=True)
    np.testing.assert_array_equal(found.scores, msi.embed(features, msi.PCA()).scores)
    assert "Too few pixels" in found.summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("crossing", "words"), [(0, None), (2.5, "No single gradient"), (None, "separate regions")]
)
def test_a_trajectory_says_when_its_order_means_nothing(crossing, words):
    rng, place = np.random.default_rng(0), X / X.max()
    effects = 1.5 * np.exp(-0.5 * ((place[:, None] - rng.random(60)) / 0.2) ** 2)
    effects += (crossing or 0) * np.outer(Y / Y.max(), rng.normal(0, 0.5, 60))
    found = msi.trace(measured(classes(BANDS) if crossing is None else effects))
    if words:
        assert words in found.summary() and "order means nothing" in found.flipped().summary()
    else:
        assert "order" not in found.summary() and abs(spearmanr(place, found.scores)[0]) > 0.98


def test_the_papers_methods_refuse_or_skip_the_noise(banded):
    model = msi.VAE(epochs=2, random_state=0)
    assert msi.embed(banded, model, transform="logistic").model.pca_.filters_ is None
    with pytest.raises(msi.InputError, match="denoise"):
        msi.embed(banded, msi.VAE.paper(), transform="logistic", denoise=True)
    with pytest.raises(msi.InputError, match="denoise"):
        msi.unmix(banded, msi.PCA(), denoise=True)
    with pytest.raises(msi.InputError, match="denoise"):
        msi.trace(banded, zeros_missing=True, denoise=True)


@pytest.mark.slow
def test_simulated_real_noise_misleads_pca_and_hides_no_cells(tmp_path):
    options = {"shape": (40, 50), "n_regions": 2, "blend": 0, "contrast": 0.4, "cells": 0.01}
    weakest = []
    for name, is_real in (("kind", False), ("real", True)):
        made = msi.simulate_section(tmp_path / f"{name}.imzML", real_noise=is_real, **options)
        features = msi.extract_features(made.section)
        weakest.append(real.coherence(features, msi.embed(features, msi.PCA(1)).scores)[0])
    assert weakest[0] > 0.6 > 0.3 > weakest[1] and (features.intensities == 0).mean() > 0.05
    assert best_r(made.cells, msi.unmix(features, quick_ica()).weights) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("bladder", 0.55), ("tumour", 0.75)])
def test_real_tissue_has_three_coherent_axes_that_beat_the_linear_ones(shared, name, least):
    features = real.features_of(shared / "tissue", name)
    vae, linear = (msi.embed(features, model, denoise=True).scores for model in (None, msi.PCA()))
    assert real.coherence(features, vae).min() >= least
    assert real.neighbours_predicted(features, vae) > real.neighbours_predicted(features, linear)


@pytest.mark.slow
def test_glands_one_spot_wide_are_kept(shared):
    features = real.features_of(shared / "tissue", "prostate")
    assert real.prostate_index(shared / "tissue", msi.embed(features).scores) >= 0.55


@pytest.mark.slow
def test_the_bladders_lamina_propria_is_a_source(shared):
    sources = msi.unmix(real.features_of(shared / "tissue", "bladder"), quick_ica(8))
    assert real.lamina_propria_auc(shared / "tissue", sources) >= 0.93
