import numpy as np
import pandas as pd
import pytest
from planted_array import array_of_cores, n_whole_and_named, section_of
from scipy import ndimage

from napari_msi import core as msi
from napari_msi.core.export.script import python_for


def masks_of(study, shape):
    masks = {name: np.zeros(shape, bool) for name in study.sections}
    for name, section in study.sections.items():
        masks[name][section.coordinates[:, 1], section.coordinates[:, 0]] = True
    return masks


@pytest.fixture(scope="module")
def slide():
    image = array_of_cores(0, grid=(2, 3), missing=0)[0]
    return section_of(image, True), image


@pytest.mark.parametrize("has_background", [False, True])
@pytest.mark.parametrize(
    "array",
    [{}, {"cracked": 1, "gap": 5}, {"tilt": -9, "jitter": 0.08, "radius": 0.33}],
    ids=["usual", "all cracked", "tilted and displaced"],
)
@pytest.mark.parametrize("seed", [101, 102])
def test_the_cores_of_an_array_are_whole_and_named(seed, array, has_background):
    image, names = array_of_cores(seed, **array)
    study = msi.split_section(section_of(image, has_background, seed))
    assert len(names) == 40 and n_whole_and_named(image, names, masks_of(study, image.shape)) >= 38


def test_ragged_cores_with_holes_and_debris():
    image, names = array_of_cores(103, radius=0.36)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=image.shape), 1.5)
    image *= noise > np.quantile(noise, 0.2)
    dusty = image.copy()
    dusty[2:4, 5:7] = dusty[-3, 50:53] = 41
    study = msi.split_section(section_of(dusty, False))
    assert n_whole_and_named(image, names, masks_of(study, image.shape)) >= 38


@pytest.mark.parametrize(
    ("boxes", "names"),
    [
        (
            [(5, 30, 5, 25), (8, 50, 28, 70), (40, 55, 2, 20), (58, 95, 35, 75)],
            ["A1", "A2", "B1", "B2"],
        ),
        ([(5, 80, 5 + 9 * n, 10 + 9 * n) for n in range(3)], ["1", "2", "3"]),
    ],
    ids=["unlike sections", "needle biopsies"],
)
def test_other_pieces_stay_apart_and_are_named_by_rows(boxes, names):
    image = np.zeros((100, 100), int)
    for number, (top, bottom, left, right) in enumerate(boxes, 1):
        image[top:bottom, left:right] = number
    study = msi.split_section(section_of(image, False))
    assert list(study.sections) == names
    assert n_whole_and_named(image, names, masks_of(study, image.shape)) == len(boxes)


def test_a_single_piece_draws_a_warning(simulated):
    with pytest.warns(msi.InputWarning, match="single piece"):
        assert len(msi.split_section(simulated.section)) == 1


@pytest.mark.slow
def test_samples_work_as_any_study(tmp_path):
    made = msi.simulate_section(
        tmp_path / "a.imzML", shape=(50, 80), anatomy="cores", margin=0.1, n_ions=30
    )
    design = {f"{row}{n}": "ab"[n % 2] for row in "ABCDE" for n in range(1, 9)}
    study = msi.split_section(made.section, design=design)
    core = study.sections["B3"]
    x, y, _ = (core.coordinates - made.section.coordinates.min(axis=0)).T
    assert len(core) == np.count_nonzero(made.cores == 11)
    whole = made.section.ion_image(made.mz[3])[y.min() : y.max() + 1, x.min() : x.max() + 1]
    image = core.ion_image(made.mz[3])
    np.testing.assert_array_equal(image[np.isfinite(image)], whole[np.isfinite(image)])
    moved = msi.align(msi.recalibrate(study.without("A1")))
    features, results = msi.analyze(moved, model=msi.PCA())
    np.testing.assert_allclose(features.mz, made.mz, rtol=3e-6)
    assert len(features) == np.count_nonzero(made.cores > 1)
    results["groups"] = msi.compare_groups(features, "group", results["regions"])
    assert results["groups"].table["q"].min() > 0.05
    assert "39 sections" in msi.classify(features, "group").summary()
    msi.save(tmp_path / "a.h5ad", features, results)
    scope = {}
    exec(python_for(msi.load(tmp_path / "a.h5ad")[1]["groups"]), scope)
    np.testing.assert_allclose(scope["result"].table["p"], results["groups"].table["p"], 1e-4)
    made.section.close()
    with pytest.raises(msi.InputError, match=r"sample B3.*closed"):
        core.tic_image()


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_positions_that_start_again_do_not_collide(tmp_path, suffix):
    rng, (y, x) = np.random.default_rng(0), np.divmod(np.arange(90) % 30, 6)
    values, path = rng.poisson(50, (90, 8)), tmp_path / f"a.{suffix}"
    mz, mouse = 500.5 + 7 * np.arange(8), np.repeat([7, 8, 10], 30)
    columns = {"x": x, "y": y, "mouse": mouse, "diet": np.repeat(list("aab"), 30)}
    if suffix == "npz":
        np.savez(path, mz=mz, intensities=values, **columns)
    else:
        pd.DataFrame(columns).join(pd.DataFrame(values, columns=mz)).to_csv(path, index=False)
    section = msi.open_section(path, pixel_size=15)
    assert np.isfinite(section.tic_image()).sum() == 90
    for study in (msi.split_section(section), msi.split_section(section, "mouse")):
        assert study.design["diet"].to_dict() == {"7": "a", "8": "a", "10": "b"}
        last = study.sections["10"]
        assert last.pixel_size == (15, 15)
        np.testing.assert_array_equal(last.coordinates[:, :2], np.c_[x, y][60:])
        np.testing.assert_array_equal(last.ion_image(mz[0]), values[60:, 0].reshape(5, 6))
    scope = {}
    exec(python_for(study), scope)
    assert scope["result"].sections["8"].pixel_size == (15, 15)


def test_drawn_areas_are_samples_whose_tissue_is_found_on_the_slide(slide):
    section, image = slide
    is_left = np.indices(image.shape)[1] < image.shape[1] / 2
    features = msi.prepare(msi.split_section(section, {"left": is_left, "right": ~is_left}))
    kept = features.pixels["section"].value_counts()
    assert kept["left"] == pytest.approx(np.count_nonzero(image[is_left]), rel=0.03)


@pytest.mark.parametrize(
    "form",
    [
        lambda table, _: table,
        lambda table, _: table.set_index("core"),
        lambda table, _: table[["group", "core"]],
        lambda table, _: table.assign(core=["b-03", "B 2", "b1", "A03", "a2", "A1"]),
        lambda table, _: dict(table.to_numpy()),
        lambda table, _: table.set_index("core").to_dict(),
        lambda table, path: table.to_csv(path, sep=";", index=False) or path,
    ],
)
def test_a_design_is_matched_by_name(slide, tmp_path, form):
    table = pd.DataFrame({"core": ["B3", "B2", "B1", "A3", "A2", "A1"], "group": list("fedcba")})
    study = msi.split_section(slide[0], design=form(table, tmp_path / "design.csv"))
    assert study.design["group"].to_dict() == dict(table.to_numpy())


def test_a_design_that_does_not_fit_is_explained(slide):
    section, image = slide
    with pytest.warns(msi.InputWarning, match="no row for 'A2'|rows for 'C1'") as caught:
        study = msi.split_section(section, design={"A1": "a", "B1": "b", "C1": "c"})
    assert len(caught) == 2 and study.design["group"].count() == 2
    with pytest.raises(msi.InputError, match=r"names none of the samples.*'A1'"):
        msi.split_section(section, design={"x": "a"})
    with pytest.raises(msi.InputError, match="several rows for 'A1'"):
        msi.split_section(section, design=pd.DataFrame({"sample": ["A1", "A1"], "group": [1, 2]}))
    # Rows from 0 must not be matched with samples from 1.
    with pytest.warns(msi.InputWarning, match="in order"):
        study = msi.split_section(section, image, pd.DataFrame({"dose": [1, 1, 1, 2, 2, 2]}))
    assert study.design["dose"].to_dict() == dict(zip("123456", [1, 1, 1, 2, 2, 2], strict=True))


@pytest.mark.slow
def test_a_real_study_in_one_file(shared):
    section = msi.open_section(shared / "tissue" / "prostate_icp.npz", pixel_size=15)
    study = msi.split_section(section, "sample", {n: "abcd"[n // 3] for n in range(12)})
    features = msi.prepare(study)
    kept = features.pixels["section"].value_counts() / pd.Series(
        {n: len(s) for n, s in study.sections.items()}
    )
    assert kept.between(0.4, 0.8).all()  # the faint paraffin sections too
    table = msi.compare_groups(features, "group", control="a").table.set_index("contrast")
    # Drying leaves the elements in the tissue, and formalin washes them out.
    assert (table.loc["b vs a", "q"] > 0.5).all() and (table.drop("b vs a")["high"] < -0.4).all()
