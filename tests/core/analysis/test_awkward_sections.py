import re

import numpy as np
import planted
import pytest
from typer.testing import CliRunner

from napari_msi import core as msi
from napari_msi.cli import app
from napari_msi.core.data.sections.section import spectra_of

RNG = np.random.default_rng(0)
TWO_KINDS = RNG.poisson(RNG.uniform(10, 90, (2, 8))[np.arange(60) % 20 // 10])
IN_PLANES = [(i % 5 + 1, i // 5 % 4 + 1, i // 20 + 1) for i in range(60)]
# The spectra, their positions, and whether the verbs must give results.
SECTIONS = {
    "one pixel": (TWO_KINDS[:1], None, False),
    "three pixels": (TWO_KINDS[:3], None, False),
    "one row": (TWO_KINDS, [(x, 1) for x in range(1, 61)], True),
    "all zeros": (0 * TWO_KINDS, None, False),
    "constant": (0 * TWO_KINDS + 5, None, False),
    "two ions": (TWO_KINDS[:, :2], None, False),
    "half empty": (TWO_KINDS * (np.arange(60) % 2)[:, None], None, True),
    "planes": (TWO_KINDS, IN_PLANES, True),
}
VERBS = {
    "pca": lambda features: msi.segment(msi.embed(features, msi.PCA())),
    "vae": lambda features: msi.segment(msi.embed(features, msi.VAE(epochs=5, random_state=0)), 2),
    "unmix": lambda features: msi.unmix(features, msi.MetICA(3, 10, random_state=0)),
    "trace": msi.trace,
}


def written(path, name):
    table, positions, _ = SECTIONS[name]
    mz = np.linspace(200, 900, table.shape[1])
    return planted.write(path, [(mz, row) for row in table], positions)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*mingled as if by chance")  # as alternating pixels are
@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("name", SECTIONS)
def test_a_result_or_a_message_that_names_the_file(tmp_path, name, verb):
    section, must_work = msi.open_imzml(written(tmp_path / "odd.imzML", name)), SECTIONS[name][2]
    try:
        result = VERBS[verb](msi.extract_features(section))
    except msi.InputError as error:
        assert "odd.imzML" in str(error) and not must_work
        return
    image = result.images()[0] if verb == "unmix" else result.image()
    assert (
        np.isfinite(spectra_of(section).grid.sample(image)).all() and image.shape == section.shape
    )
    for suffix in (".ome.tif", ".png"):
        msi.export_image(tmp_path / f"out{suffix}", result)


def pairs(study):
    spectra = msi.extract_features(study).mean_spectra()
    design = study.design.assign(group=list("aabb"))
    return msi.find_biomarkers(spectra, design, ["group"], n_components=2).table["p"]


def left_half(study):
    features, shape = msi.extract_features(study), study.sections["odd0"].shape
    return msi.compare_areas(features, np.indices(shape)[-1] < shape[-1] / 2)["auc"]


def all_files(study, folder):
    features = msi.extract_features(study, mask="tissue")
    msi.export_imzml(folder / "out.imzML", features)
    msi.export_table(folder / "out.csv", features)
    msi.write_report(folder / "out.html", features, {})
    msi.save(folder / "out.h5ad", features)
    return msi.load(folder / "out.h5ad")[0].intensities


STUDY_VERBS = {
    "align": lambda study, _: msi.align(study).drift["after_ppm"],
    "find_biomarkers": lambda study, _: pairs(study),
    "compare_areas": lambda study, _: left_half(study),
    "leave_one_out": lambda study, _: msi.leave_one_out(
        msi.extract_features(study), {"pca": msi.PCA()}
    ),
    "tissue and exports": all_files,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::napari_msi.core.base.errors.InputWarning")
@pytest.mark.parametrize("verb", STUDY_VERBS)
@pytest.mark.parametrize("name", SECTIONS)
def test_a_study_of_them_gives_numbers_or_a_message(tmp_path, name, verb):
    study = msi.open_study([written(tmp_path / f"odd{i}.imzML", name) for i in range(4)])
    try:
        values = np.asarray(STUDY_VERBS[verb](study, tmp_path))
    except msi.InputError as error:
        assert not SECTIONS[name][2] and re.search(r"odd\d|spectrum", str(error))
        return
    assert values.size and np.isfinite(values).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", SECTIONS)
def test_the_command_line_writes_a_report_or_one_message(tmp_path, name):
    path, out = written(tmp_path / "odd.imzML", name), tmp_path / "out"
    flags = ["--out", str(out), "--method", "pca", "--sources", "2", "--trajectory"]
    ran = CliRunner().invoke(app, ["analyze", str(path), *flags], catch_exceptions=False)
    if SECTIONS[name][2]:
        assert (out / "report.html").exists()
    else:
        assert ran.exit_code == 1 and f"Error: {path}" in ran.output


def test_more_clusters_than_pixels_are_refused(features):
    with pytest.raises(msi.InputError, match="fewer clusters"):
        msi.segment(msi.embed(features, msi.PCA()), len(features) + 1)
