import numpy as np
import planted
import pytest
from sklearn import decomposition, manifold
from sklearn.metrics import adjusted_rand_score

from napari_msi import core as msi
from napari_msi.core.base import scratch


def features_of(path, table, shape=None, **options):
    return msi.extract_features(msi.open_imzml(planted.write_table(path, table, shape)), **options)


@pytest.mark.slow
def test_the_vae_separates_classes_that_pca_cannot(tmp_path):
    made = msi.simulate_section(tmp_path / "a.imzML", shape=(60, 70), n_regions=13, contrast=0.17)
    features = msi.extract_features(made.section)
    pca, vae = (msi.embed(features, model) for model in (msi.PCA(), msi.VAE(random_state=0)))
    index = [
        adjusted_rand_score(made.labels, msi.segment(e, 13, smoothing=0).labels) for e in (pca, vae)
    ]
    assert index[0] < 0.6 and index[1] >= 0.8
    assert vae.mse < pca.mse


@pytest.mark.slow
def test_the_vae_beats_pca_on_the_barley_seed(shared):
    features = msi.extract_features(msi.open_imzml(shared / "tissue" / "barley_seed.imzML"))
    pca, vae = (msi.embed(features, model, transform="logistic") for model in (msi.PCA(), None))
    assert vae.mse <= 0.7 * pca.mse


def test_the_error_is_over_all_features_after_the_papers_transform(features):
    logged = np.log1p(features.intensities.astype(float))
    medians = np.nanmedian(np.where(logged > 0, logged, np.nan), axis=1, keepdims=True)
    X = 1 / (1 + np.exp(medians - logged))
    for model in (msi.PCA(), decomposition.PCA(3), msi.VAE(epochs=5, n_pcs=8)):
        embedding = msi.embed(features, model, transform="logistic")
        rebuilt = embedding.model.inverse_transform(embedding.model.transform(X))
        assert embedding.mse == pytest.approx(((rebuilt - X) ** 2).mean(), rel=1e-3)


def test_a_transformer_without_transform_or_inverse_gives_a_picture(features, simulated):
    embedding = msi.embed(features, manifold.SpectralEmbedding(2, affinity="rbf", gamma=0.01))
    assert embedding.mse is None
    assert embedding.rgb().shape == (*simulated.section.shape, 4)
    with pytest.raises(msi.InputError, match="cannot place new pixels"):
        embedding.apply(simulated.section)


@pytest.mark.parametrize("error", [AttributeError, NotImplementedError, ValueError])
def test_an_inverse_that_fails_costs_only_the_reconstruction_error(features, error):
    class OneWay(decomposition.PCA):
        def inverse_transform(self, X):
            raise error

    embedding, whole = (msi.embed(features, m(3)) for m in (OneWay, decomposition.PCA))
    assert embedding.mse is None and whole.mse > 0
    np.testing.assert_allclose(embedding.scores, whole.scores, atol=1e-4)


def test_rgb_is_transparent_where_nothing_was_measured(features, simulated):
    rgb = msi.embed(features, msi.PCA()).rgb()
    assert rgb.dtype == np.uint8
    np.testing.assert_array_equal(rgb[..., 3], 255 * np.isfinite(simulated.section.tic_image()))


@pytest.mark.parametrize("nuisance", ["hot pixels", "background"])
def test_two_tissues_keep_their_contrast(tmp_path, nuisance):
    rng = np.random.default_rng(0)
    table = rng.normal(100, 1, (40, 40, 3))
    table[10:30, 10:20, 0] += 30
    if nuisance == "hot pixels":
        table[::7, ::7, 0] = 1e5
    else:
        table[:, 30:, 0] = rng.normal(1000, 1, (40, 10))
    features = features_of(tmp_path / "a.imzML", table.reshape(-1, 3), (40, 40), normalize=None)
    red = msi.embed(features, msi.PCA(), transform="none").rgb()[..., 0].astype(float)
    assert abs(np.median(red[10:30, 10:20]) - np.median(red[10:30, 20:30])) > 30


def test_drivers_name_the_ion_behind_an_axis(tmp_path):
    rng = np.random.default_rng(0)
    table = rng.normal(100, 1, (400, 10))
    table[:, 7] *= rng.uniform(0.2, 3, 400)
    features = features_of(tmp_path / "a.imzML", table, normalize=None)
    best = msi.embed(features, msi.PCA()).drivers().iloc[0]
    assert (best["axis"], best["mz"]) == (1, features.mz[7]) and abs(best["correlation"]) > 0.99


def test_apply_gives_the_same_tissue_the_same_colours_at_another_gain(
    simulated, features, tmp_path
):
    section = simulated.section
    rows = np.flatnonzero(section.coordinates[:, 0] <= 20)
    brighter = ((mz, 7 * values) for mz, values in map(section.spectrum, rows))
    half = msi.open_imzml(
        planted.write(tmp_path / "half.imzML", brighter, section.coordinates[rows])
    )
    embedding = msi.embed(features, msi.VAE(epochs=10, random_state=0))
    applied = embedding.apply(half)
    np.testing.assert_allclose(applied.scores, embedding.scores[rows], atol=1e-3)
    np.testing.assert_allclose(applied.rgb(), embedding.rgb()[:, :20].astype(int), atol=1)


def test_apply_warns_of_a_section_on_another_scale(simulated, features, tmp_path):
    shifted = ((mz + 0.2, values) for mz, values in map(simulated.section.spectrum, range(50)))
    with pytest.warns(msi.InputWarning, match="calibration"):
        msi.embed(features, msi.PCA()).apply(
            msi.open_imzml(planted.write(tmp_path / "b.imzML", shifted))
        )


def test_features_on_disk_give_the_same_embedding(simulated, features, monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 0)
    on_disk = msi.extract_features(simulated.section)
    assert isinstance(on_disk.intensities, np.memmap)
    model = msi.VAE(epochs=3, random_state=0)
    np.testing.assert_array_equal(
        msi.embed(on_disk, model).scores, msi.embed(features, model).scores
    )


def test_progress_rises_to_one_and_can_cancel(features):
    seen = []
    msi.embed(features, msi.VAE(epochs=20), progress=lambda fraction, _: seen.append(fraction))
    assert np.diff(seen).min() > -1e-9 and seen[-1] == pytest.approx(1)

    def cancel(_, stage):
        if "Training" in stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        msi.embed(features, progress=cancel)


@pytest.mark.parametrize("transform", ["log", "logistic", "none"])
def test_apply_puts_features_on_the_fitted_scale(simulated, tmp_path, transform):
    section = simulated.section
    spectra = ((mz, 3 * values) for mz, values in map(section.spectrum, range(len(section))))
    brighter = msi.open_imzml(planted.write(tmp_path / "b.imzML", spectra, section.coordinates))
    peaks = {"peaks": msi.extract_features(section).mz, "ppm": 20}
    embedding = msi.embed(msi.extract_features(section, **peaks), msi.PCA(), transform=transform)
    applied = embedding.apply(msi.extract_features(brighter, **peaks))
    for result in (applied, applied.apply(section), applied.apply(embedding.features)):
        np.testing.assert_allclose(result.rgb(), embedding.rgb().astype(int), atol=1)
        assert result.mse == pytest.approx(embedding.mse, rel=0.01)
    with pytest.raises(msi.InputError, match="normalize='rms'"):
        embedding.apply(msi.extract_features(brighter, **peaks, normalize="rms"))


def test_the_logistic_transform_warns_of_tiny_intensities(tmp_path):
    table = 1e-4 * np.random.default_rng(0).poisson(30, (100, 10))
    features = msi.extract_features(
        msi.open_imzml(planted.write_table(tmp_path / "a.imzML", table))
    )
    with pytest.warns(msi.InputWarning, match="nearly constant"):
        msi.embed(features, msi.PCA(), transform="logistic")
